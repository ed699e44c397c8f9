"""Themes and styles as QGIS's XML."""

from xml.etree.ElementTree import Element, SubElement, tostring

from georisk.publish.themes import OPACITY, Style, Symbol, Theme

QGIS_VERSION = "3.22.0"
_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"

# QGIS's codes for where a label goes: around a point, along a line, and level within a polygon.
_LABEL_PLACEMENTS = {"Point": 0, "Line": 2, "Polygon": 4}
_ABOVE_LINE_ON_MAP = 10  # its flags for above the line (2), as the map is oriented (8)
_SEMIBOLD = 63  # Qt's font weight


def node(parent: Element, tag: str, text: object = None, /, **attributes: object) -> Element:
    """Add a child element and return it. Its text and attributes are escaped when the tree is written."""
    element = SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})
    element.text = None if text is None else str(text)
    return element


def qgis_document(root: Element) -> str:
    """The text of a QGIS style or project file."""
    return _DOCTYPE + tostring(root, encoding="unicode")


def _rgba(colour: str) -> str:
    """An opaque colour as QGIS writes it: "#ff8000" becomes "255,128,0,255"."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"{red},{green},{blue},255"


def _add_grey_renderer(pipe: Element) -> None:
    renderer = node(
        pipe,
        "rasterrenderer",
        type="singlebandgray",
        grayBand=1,
        gradient="BlackToWhite",
        opacity=1,
        alphaBand=-1,
    )
    stretch = node(renderer, "contrastEnhancement")
    node(stretch, "minValue", 0)
    node(stretch, "maxValue", 1)
    node(stretch, "algorithm", "StretchToMinimumMaximum")


def _add_class_renderer(pipe: Element, theme: Theme) -> None:
    renderer = node(
        pipe,
        "rasterrenderer",
        type="singlebandpseudocolor",
        band=1,
        opacity=OPACITY,
        alphaBand=-1,
        classificationMin=min(theme.breaks[0], 0),
        classificationMax=theme.breaks[-1],
    )
    shader = node(renderer, "rastershader")
    ramp = node(shader, "colorrampshader", colorRampType="DISCRETE", classificationMode=2, clip=0)
    if theme.clear_at_zero:
        node(ramp, "item", value=0, color="#ffffff", alpha=0, label="none")
    for upper, colour, label in zip((*theme.breaks, "inf"), theme.colours, theme.labels, strict=True):
        node(ramp, "item", value=upper, color=colour, alpha=255, label=label)


def style_raster(parent: Element, theme: Theme) -> None:
    """Add a raster's renderer to a style's root, or to a project's layer."""
    pipe = node(parent, "pipe")
    if theme.breaks:
        _add_class_renderer(pipe, theme)
    else:
        _add_grey_renderer(pipe)


def _add_symbol(parent: Element, number: int, symbol: Symbol, shape: str) -> None:
    colour = _rgba(symbol.colour)
    line_style = "dash" if symbol.dashed else "solid"
    if shape == "Point":
        symbol_type = "marker"
        options = {
            "name": symbol.marker,
            "color": colour,
            "size": symbol.size,
            "outline_color": "0,0,0,255",
            "outline_width": 0.2,
        }
    elif shape == "Line":
        symbol_type = "line"
        options = {
            "line_color": colour,
            "line_width": symbol.size,
            "line_style": line_style,
            "joinstyle": "round",
            "capstyle": "flat",
        }
    else:
        symbol_type = "fill"
        options = {
            "color": colour,
            "style": "solid" if symbol.filled else "no",
            "outline_color": colour,
            "outline_width": symbol.size,
            "outline_style": "no" if symbol.filled else line_style,
        }
    symbol_node = node(parent, "symbol", type=symbol_type, name=number, alpha=1)
    symbol_layer = node(symbol_node, "layer", enabled=1)
    symbol_layer.set("class", f"Simple{symbol_type.capitalize()}")
    option_map = node(symbol_layer, "Option", type="Map")
    for name, value in options.items():
        node(option_map, "Option", type="QString", name=name, value=value)


def _add_labels(parent: Element, field: str, shape: str) -> None:
    """Label each feature with a field, as plain dark text with a white halo."""
    labeling = node(parent, "labeling", type="simple")
    settings = node(labeling, "settings")
    text_style = node(
        settings,
        "text-style",
        fieldName=field,
        isExpression=0,
        allowHtml=0,
        fontFamily="Arial",
        fontWeight=_SEMIBOLD,
        fontSize=9,
        fontSizeUnit="Point",
        textColor="30,30,30,255",
        textOpacity=1,
    )
    node(
        text_style,
        "text-buffer",
        bufferDraw=1,
        bufferSize=0.8,
        bufferSizeUnits="MM",
        bufferColor="255,255,255,255",
        bufferOpacity=0.85,
    )
    node(
        settings,
        "placement",
        placement=_LABEL_PLACEMENTS[shape],
        placementFlags=_ABOVE_LINE_ON_MAP,
        dist=0.5,
        distUnits="MM",
    )
    node(settings, "rendering", drawLabels=1)


def style_layer(parent: Element, style: Style, shape: str) -> None:
    """Add a vector layer's renderer and labels to a style's root, or to a project's layer."""
    if style.field:
        renderer = node(parent, "renderer-v2", type="categorizedSymbol", attr=style.field)
        categories = node(renderer, "categories")
        for number, (value, symbol) in enumerate(style.symbols.items()):
            node(categories, "category", value=value, symbol=number, label=symbol.label, render="true")
    else:
        renderer = node(parent, "renderer-v2", type="singleSymbol")
    symbols = node(renderer, "symbols")
    for number, symbol in enumerate(style.symbols.values()):
        _add_symbol(symbols, number, symbol, shape)
    parent.set("labelsEnabled", "1" if style.label_field else "0")
    if style.label_field:
        _add_labels(parent, style.label_field, shape)


def raster_qml(theme: Theme) -> str:
    """The text of a raster's .qml style file."""
    root = Element("qgis", version=QGIS_VERSION)
    style_raster(root, theme)
    return qgis_document(root)


def layer_qml(style: Style, shape: str) -> str:
    """The text of a vector layer's style. Its shape is "Point", "Line" or "Polygon"."""
    root = Element("qgis", version=QGIS_VERSION)
    style_layer(root, style, shape)
    return qgis_document(root)
