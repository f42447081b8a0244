"""Every public function and method has types and a full docstring, whose example is true."""

import doctest
import inspect
import re

import pytest
from manual import agrees, apart

import jaxsurv as js
from jaxsurv.events._multistate import MultiState
from jaxsurv.events._resampled import MultiStateBootstrap
from jaxsurv.nonparametric._aalen_johansen import Incidence
from jaxsurv.resampling.statistics._autoregression import AutoregressionBootstrap


def public():
    """Each public object once, by its name."""
    found = {MultiState: "MultiState", Incidence: "Incidence", AutoregressionBootstrap: "Forecasts"}
    found[MultiStateBootstrap] = "MultiStateBootstrap"
    for module in (js, js.families, js.special, js.datasets, js.plot):
        found |= {getattr(module, name): f"{module.__name__}.{name}" for name in module.__all__}
    for owner, name in list(found.items()):
        methods = inspect.getmembers(owner, inspect.isroutine) if inspect.isclass(owner) else []
        own = {getattr(method, "__func__", method): key for key, method in methods if key[0] != "_"}
        found |= {f: f"{name}.{key}" for f, key in own.items() if inspect.isfunction(f)}
    return {name: each for each, name in found.items() if callable(each) or is_family(each)}


def is_family(each):
    return isinstance(each, js.Family)


PUBLIC = public()
FUNCTIONS = [name for name, each in PUBLIC.items() if inspect.isfunction(each)]
WITH_EXAMPLES = [name for name, each in PUBLIC.items() if is_family(each) or ">>>" in each.__doc__]


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return agrees(want.replace("<BLANKLINE>", ""), got)


def test_each_function_has_types_and_every_section():
    assert len(FUNCTIONS) > 120
    for name in FUNCTIONS:
        signature, text = inspect.signature(PUBLIC[name]), inspect.getdoc(PUBLIC[name])
        arguments = {k: v for k, v in signature.parameters.items() if k not in ("self", "cls")}
        described = re.search(r"^Args:\n(.*?)\n\n", text, re.M | re.S)
        listed = re.findall(r"^    \**(\w+):", described[1], re.M) if described else []
        assert listed == list(arguments), name
        assert "Returns:" in text or signature.return_annotation is None, name
        assert name in WITH_EXAMPLES
        for annotation in [
            signature.return_annotation,
            *(v.annotation for v in arguments.values()),
        ]:
            assert str(annotation) not in ("typing.Any", str(signature.empty)), name


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    with apart(tmp_path):
        failed, attempted = doctest.DocTestRunner(Checker(), verbose=False).run(example)
    assert attempted
    assert not failed
