"""Vega, Vega-Lite and Vega-Embed as one script."""

from contextlib import suppress
from importlib.metadata import version

import altair as alt
from platformdirs import user_cache_path

from bwtrace.output.files import write_text
from bwtrace.tables.errors import InputError

_GLOBALS = "window.vegaEmbed = vegaEmbed;"


def vega_script() -> str:
    """Bundling takes longer than most analyses, so the script is kept in the user's cache if that can be written."""
    vega_lite = ".".join(alt.VEGALITE_VERSION.split(".")[:2])
    kept = user_cache_path("bwtrace") / f"vega-lite-{vega_lite}-{version('vl-convert-python')}.js"
    with suppress(OSError, ValueError):
        if script := kept.read_text("utf-8"):
            return script
    import vl_convert

    script = (
        vl_convert.javascript_bundle(_GLOBALS, vega_lite).replace("</script", r"<\/script").replace("<!--", r"\x3c!--")
    )
    with suppress(InputError):
        write_text(script, kept)
    return script
