"""What every page holds: its own script, Vega's, and the plots' specifications.

Making the last two takes longer than most analyses, so they are kept in the user's cache if that can be written.
"""

import hashlib
import json
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from platformdirs import user_cache_path

from bwtrace.output.files import write_text
from bwtrace.tables.errors import InputError

_GLOBALS = "window.vegaEmbed = vegaEmbed;"
_CHART_SOURCES = ("specifications.py", "colours.py", "marks.py", "of_time.py")
_MODULES = ("elements", "listings", "layout", "zoom", "gestures", "readout", "plots", "addresses")  # in order of need


def page_script() -> str:
    """The modules in `scripts/` as one, since a page in one file can import nothing."""
    sources = ((files(__package__) / "scripts" / f"{name}.js").read_text("utf-8") for name in _MODULES)
    return re.sub(r"^import .*\n|^export ", "", "\n".join(sources), flags=re.MULTILINE)


def vega_script() -> str:
    """Vega, Vega-Lite and Vega-Embed in one."""

    def bundle() -> str:
        import altair as alt
        import vl_convert

        script = vl_convert.javascript_bundle(_GLOBALS, ".".join(alt.VEGALITE_VERSION.split(".")[:2]))
        return script.replace("</script", r"<\/script").replace("<!--", r"\x3c!--")

    return _kept(f"vega-{version('altair')}-{version('vl-convert-python')}.js", bundle)


@cache
def charts() -> Any:
    def specify() -> str:
        from bwtrace.output.report.charts.specifications import specifications

        return json.dumps(specifications())

    source = hashlib.sha256(b"".join((files(__package__) / "charts" / name).read_bytes() for name in _CHART_SOURCES))
    with suppress(ValueError):
        return json.loads(_kept(f"charts-{version('altair')}-{source.hexdigest()[:16]}.json", specify))
    return json.loads(specify())


def _kept(name: str, make: Callable[[], str]) -> str:
    file = user_cache_path("bwtrace") / name
    with suppress(OSError, ValueError):
        if text := file.read_text("utf-8"):
            return text
    text = make()
    with suppress(InputError):
        write_text(text, file)
    return text
