"""The folder of compiled programs: where it is, how large it grows, and entries cut short."""

import os
import zlib
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxsurv as js
from jaxsurv.numerics import _cache

FOLDER, LIMIT = "jax_compilation_cache_dir", "jax_compilation_cache_max_size"
CONTENT = zlib.compress(np.random.default_rng(0).bytes(1000))


@pytest.fixture(autouse=True)
def _restored_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = FOLDER, LIMIT, "jax_persistent_cache_min_compile_time_secs"
    before = {name: jax.config.values[name] for name in names}
    yield
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def entry(number, content=CONTENT):
    path = Path(f"jit_f-{number:064x}-cache")
    path.write_bytes(content)
    os.utime(path, (number, number))
    return path


def test_a_url_is_kept_whole(tmp_path, monkeypatch):
    given, url = [], "gs://bucket/cache"
    monkeypatch.setattr(compilation_cache, "set_cache_dir", given.append)  # JAX never gets it
    assert js.enable_cache(url) == url
    monkeypatch.setattr(type(jax.config), "values", {FOLDER: url, LIMIT: -1})
    assert js.enable_cache() == url
    assert given == [url, url]
    with pytest.raises(ValueError, match="not a Path"):
        js.enable_cache(Path(url))
    assert not list(tmp_path.iterdir())


def test_a_local_folder_is_named_in_full(tmp_path):
    assert js.enable_cache((tmp_path / "a b").as_uri()) == tmp_path / "a b"
    assert js.enable_cache("near") == tmp_path / "near"
    assert jax.config.values[FOLDER] == str(tmp_path / "near")


@pytest.mark.parametrize("kept", [0, 1, 100, -1])
def test_an_entry_that_was_cut_short_is_compiled_and_kept_again(tmp_path, kept):
    def run():  # JAX warns of an entry that it cannot read
        js.enable_cache(tmp_path)
        assert float(jax.jit(lambda x: 3 * x + 1)(2.0)) == 7

    run()
    run()  # which records the entry as whole
    (path,) = tmp_path.glob("*-cache")
    short = path.read_bytes()[:kept]
    path.write_bytes(short)
    run()
    assert path.read_bytes() != short
    run()


def test_only_damaged_entries_go_and_whole_ones_are_read_once(tmp_path, monkeypatch):
    whole, unknown, zeros = entry(1), entry(2, b"a later format"), entry(3, bytes(100))
    Path("my-cache").touch()
    js.enable_cache(tmp_path)
    assert [p.exists() for p in (whole, unknown, Path("my-cache"), zeros)] == [1, 1, 1, 0]
    monkeypatch.setattr(_cache, "_is_damaged", lambda _: pytest.fail("read again"))
    js.enable_cache(tmp_path)


def test_the_least_recently_used_entries_go_beyond_the_limit(tmp_path, monkeypatch):
    paths = [entry(k) for k in range(1, 5)]
    js.enable_cache(tmp_path)
    monkeypatch.setattr(_cache, "_MOST_BYTES", 2.5 * len(CONTENT))
    for path, used, written in zip(paths, [9, 6, 8, 7], range(1, 5), strict=True):
        os.utime(path, (used, written))
    js.enable_cache()  # the folder is now JAX's setting
    assert all(path.exists() for path in paths)
    js.enable_cache(tmp_path)
    assert [path.exists() for path in paths] == [True, False, True, False]


def test_a_limit_set_in_jax_is_left_to_jax(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "_MOST_BYTES", 0)
    jax.config.update(LIMIT, 10**10)
    path = entry(1)
    js.enable_cache(tmp_path)
    assert jax.config.values[LIMIT] == 10**10
    assert path.exists()
    assert Path(path.name.replace("-cache", "-atime")).exists()
