"""Make and save matplotlib figures. matplotlib, the extra "plot", loads on first use."""

import io
from pathlib import Path
from typing import Any

from alm.display import printable
from alm.interfaces.output.files import FilePath, write_whole


def new_figure(path: FilePath | None, size: tuple[float, float]) -> Any:
    """Only a figure that is not saved goes through pyplot, which can show it but keeps it alive."""
    matplotlib = _matplotlib()
    if path is not None:
        picture_format(path)
        return matplotlib.figure.Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def add_legend(axis: Any, labels: list[str], place: str) -> None:
    """Labels stay text: matplotlib would read $…$ as a formula."""
    legend = axis.legend(axis.lines, [printable(label) for label in labels], loc=place)
    for text in legend.get_texts():
        text.set_parse_math(False)


def saved(figure: Any, path: FilePath | None) -> Any:
    if path is not None:
        figure.savefig(picture := io.BytesIO(), format=picture_format(path), dpi=130)
        write_whole(path, picture.getvalue())
    return figure


def picture_format(path: FilePath) -> str:
    known = _matplotlib().backend_bases.FigureCanvasBase.get_supported_filetypes()
    if (ending := Path(path).suffix.lstrip(".").lower()) not in known:
        raise ValueError(f"{path} must end in a picture format, such as .png, .svg or .pdf")
    return ending


def _matplotlib() -> Any:
    try:
        import matplotlib.backend_bases
        import matplotlib.figure
    except ImportError:
        raise ImportError("plots need matplotlib: pip install 'alm-nlp[plot]'") from None
    return matplotlib
