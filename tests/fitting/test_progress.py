"""A long search shows its progress, and can be interrupted."""

import numpy as np
import pytest
from samples import own_gamma, weibull_rows

import jaxsurv as js
from jaxsurv import _progress
from jaxsurv.fitting import _estimators

Y = js.Surv(*weibull_rows(80))


def test_progress_shows_when_asked_for_or_when_a_watched_search_is_long(capsys, monkeypatch):
    js.fit(own_gamma, Y, progress=True)
    assert "Seeking the maximum for own_gamma" in capsys.readouterr().err
    monkeypatch.setattr(_progress, "_watched", lambda: True)
    monkeypatch.setattr(_progress, "_DELAY", 1e9)
    js.fit(own_gamma, Y)
    monkeypatch.setattr(_progress, "_DELAY", -1.0)
    js.fit(own_gamma, Y, progress=False)
    assert not capsys.readouterr().err
    js.fit(own_gamma, Y)
    assert " steps" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"frailty": np.arange(80) % 9}], ids=["plain", "frailty"])
def test_an_interrupted_search_keeps_its_best_values_and_can_go_on(options, monkeypatch):
    def impatient(watcher):
        def watch(number, point):
            watcher(number, point)
            on_all_rows = np.max(point.value) < whole.loglik  # starts are screened on a few
            if number == 2 and on_all_rows and point.position.shape[-1] == len(whole.params):
                seen.extend(np.ravel(point.value))
                raise KeyboardInterrupt

        return watched_by(watch)

    seen = []
    whole, watched_by = js.fit(own_gamma, Y, **options), _estimators.watched_by
    with monkeypatch.context() as patch:
        patch.setattr(_estimators, "watched_by", impatient)
        with pytest.raises(js.Interrupted, match="best values so far") as stop:
            js.fit(own_gamma, Y, **options)
    partial = stop.value.result
    assert not partial.converged
    assert partial.status.startswith("interrupted at a=")
    assert np.isnan(partial.se["a"])
    assert partial.loglik < whole.loglik
    assert partial.loglik == pytest.approx(max(seen))
    assert js.fit(own_gamma, Y, init=partial.params, **options).loglik == pytest.approx(
        whole.loglik
    )
