import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _render_and_close():
    """Some faults show only when a figure is laid out."""
    yield
    try:
        for number in plt.get_fignums():
            plt.figure(number).draw_without_rendering()
    finally:
        plt.close("all")


@pytest.fixture
def drawn():
    """The x and y of the line with a label."""

    def drawn(ax, label):
        (line,) = (line for line in ax.lines if line.get_label().startswith(label))
        return line.get_xydata().T

    return drawn
