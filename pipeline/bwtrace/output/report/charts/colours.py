"""The plots' colours. A plot is always drawn in the light ones, and the page's style sheet swaps them in the dark."""

BLUE, ORANGE, GREY, RED = "#2166ac", "#d95f02", "#8a8f98", "#b2182b"
INK, GRID, PAPER = "#1c2330", "#eceef1", "#ffffff"
# In the rainbow's order, and fit for both backgrounds.
HUES = VIOLET, AZURE, CYAN, TEAL, GREEN, OLIVE, AMBER, CORAL = (
    "#8a63d2", "#3f7fd9", "#2aa7c9", "#1fa187", "#5aae3d", "#b5a300", "#e88a1a", "#dd4b43",
)  # fmt: skip

_OF_METHODS = {
    f"hsl({hue}, 65%, {light}%)": f"hsl({hue}, 65%, {dark}%)"
    for light, dark in ((42, 56), (70, 78), (26, 40))
    for hue in (210, 30, 130, 0, 275, 180, 55, 320)
}
METHOD_COLOURS = tuple(_OF_METHODS)
IN_THE_DARK = {
    BLUE: "#6cb0f5",
    ORANGE: "#ff9d52",
    RED: "#ff6b78",
    INK: "#e3e7ee",
    GRID: "#2a303a",
    PAPER: "#14181f",
    **_OF_METHODS,
}
