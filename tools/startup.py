"""Run in each chapter's kernel, so that a figure comes as SVG too, for readers to download."""


def draw_figures_as_vectors() -> None:
    import io

    from IPython import get_ipython
    from IPython.core.formatters import SVGFormatter
    from IPython.display import Image
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    class Vectors(SVGFormatter):
        def __call__(self, shown: object) -> str | None:
            figure = getattr(shown, "figure", None) if isinstance(shown, Image) else shown
            if not isinstance(figure, Figure):
                return None
            figure.set_layout_engine("none")  # it has just been laid out, for its PNG
            svg = io.StringIO()
            with rc_context({"svg.hashsalt": "hhtrans"}):  # the same figure gives the same file
                box = figure.get_tightbbox().padded(0.1)
                figure.savefig(svg, format="svg", dpi=300, bbox_inches=box, metadata={"Date": None})
            return svg.getvalue()

    display = get_ipython().display_formatter
    display.formatters["image/svg+xml"] = Vectors(parent=display)


draw_figures_as_vectors()
del draw_figures_as_vectors  # a chapter must find no name that a reader's would lack
