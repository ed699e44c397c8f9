"""Themes and styles as QGIS's XML."""

from xml.etree.ElementTree import Element, SubElement, tostring

from georisk.publish.themes import Style, Symbol, Theme

QGIS_VERSION = "3.22.0"
OPACITY = 0.85
DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"


def node(parent: Element, tag: str, text: object = None, /, **attributes: object) -> Element:
    element = SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})
    element.text = None if text is None else str(text)
    return element


def _rgba(colour: str) -> str:
    return ",".join(str(part) for part in (*bytes.fromhex(colour[1:]), 255))


def style_raster(parent: Element, theme: Theme) -> None:
    pipe = node(parent, "pipe")
    if not theme.breaks:
        grey = node(
            pipe,
            "rasterrenderer",
            type="singlebandgray",
            grayBand=1,
            gradient="BlackToWhite",
            opacity=1,
            alphaBand=-1,
        )
        stretch = node(grey, "contrastEnhancement")
        for tag, text in (("minValue", 0), ("maxValue", 1), ("algorithm", "StretchToMinimumMaximum")):
            node(stretch, tag, text)
        return
    limits = {"classificationMin": min(theme.breaks[0], 0), "classificationMax": theme.breaks[-1]}
    renderer = node(
        pipe, "rasterrenderer", type="singlebandpseudocolor", band=1, opacity=OPACITY, alphaBand=-1, **limits
    )
    ramp = node(
        node(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="DISCRETE",
        classificationMode=2,
        clip=0,
    )
    if theme.clear_at_zero:
        node(ramp, "item", value=0, color="#ffffff", alpha=0, label="none")
    for upper, colour, label in zip((*theme.breaks, "inf"), theme.colours, theme.labels, strict=True):
        node(ramp, "item", value=upper, color=colour, alpha=255, label=label)


def _symbol(parent: Element, number: int, symbol: Symbol, shape: str) -> None:
    colour, dash = _rgba(symbol.colour), "dash" if symbol.dashed else "solid"
    looks: dict[str, tuple[str, str, dict[str, object]]] = {
        "Point": (
            "marker",
            "SimpleMarker",
            {
                "name": symbol.marker,
                "color": colour,
                "size": symbol.size,
                "outline_color": "0,0,0,255",
                "outline_width": 0.2,
            },
        ),
        "Line": (
            "line",
            "SimpleLine",
            {
                "line_color": colour,
                "line_width": symbol.size,
                "line_style": dash,
                "joinstyle": "round",
                "capstyle": "flat",
            },
        ),
        "Polygon": (
            "fill",
            "SimpleFill",
            {
                "color": colour,
                "style": "solid" if symbol.filled else "no",
                "outline_color": colour,
                "outline_width": symbol.size,
                "outline_style": "no" if symbol.filled else dash,
            },
        ),
    }
    kind, drawer, options = looks[shape]
    layer = node(
        node(parent, "symbol", type=kind, name=number, alpha=1), "layer", enabled=1, **{"class": drawer}
    )
    table = node(layer, "Option", type="Map")
    for name, value in options.items():
        node(table, "Option", type="QString", name=name, value=value)


def style_layer(parent: Element, style: Style, shape: str) -> None:
    if style.field:
        renderer = node(parent, "renderer-v2", type="categorizedSymbol", attr=style.field)
        categories = node(renderer, "categories")
        for number, (value, symbol) in enumerate(style.symbols.items()):
            node(categories, "category", value=value, symbol=number, label=symbol.label, render="true")
    else:
        renderer = node(parent, "renderer-v2", type="singleSymbol")
    symbols = node(renderer, "symbols")
    for number, symbol in enumerate(style.symbols.values()):
        _symbol(symbols, number, symbol, shape)
    parent.set("labelsEnabled", str(int(bool(style.labelled))))
    if style.labelled:
        settings = node(node(parent, "labeling", type="simple"), "settings")
        text = node(
            settings,
            "text-style",
            fieldName=style.labelled,
            isExpression=0,
            allowHtml=0,
            fontFamily="Arial",
            fontWeight=63,
            fontSize=9,
            fontSizeUnit="Point",
            textColor="30,30,30,255",
            textOpacity=1,
        )
        node(
            text,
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
            placement={"Point": 0, "Line": 2, "Polygon": 4}[shape],
            placementFlags=10,
            dist=0.5,
            distUnits="MM",
        )
        node(settings, "rendering", drawLabels=1)


def raster_qml(theme: Theme) -> str:
    root = Element("qgis", version=QGIS_VERSION)
    style_raster(root, theme)
    return DOCTYPE + tostring(root, encoding="unicode")


def layer_qml(style: Style, shape: str) -> str:
    root = Element("qgis", version=QGIS_VERSION)
    style_layer(root, style, shape)
    return DOCTYPE + tostring(root, encoding="unicode")
