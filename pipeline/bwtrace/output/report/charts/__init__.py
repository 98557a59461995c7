"""How each kind of plot looks, as Vega-Lite."""
