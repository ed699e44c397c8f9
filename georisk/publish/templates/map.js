// Draws a study on a Leaflet map. web_data.py describes the data. Users' text enters the page only as text nodes.

function element(tag, parent, text, className) {
  const made = document.createElement(tag);
  if (text !== undefined) made.textContent = text;
  if (className) made.className = className;
  if (parent) parent.append(made);
  return made;
}

// The codes of a raster, unpacked on first use.
function unpack(raster) {
  raster.codes ??= (async () => {
    const bytes = Uint8Array.from(atob(raster.data), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = planes.length / 4;
    const codes = raster.probe ? new Int32Array(count) : new Uint8Array(count);
    for (let i = 0, code = 0; i < count; i++) {
      const zigzag = planes[i] | (planes[count + i] << 8) | (planes[2 * count + i] << 16) | (planes[3 * count + i] << 24);
      code += (zigzag >>> 1) ^ -(zigzag & 1);
      codes[i] = code;
    }
    return codes;
  })();
  return raster.codes;
}

// The index of the cell at a web-mercator point, or -1.
function cellAt(study, x, y) {
  const { box, size, rows, columns } = study.mesh;
  const across = ((x - box[0]) / (box[2] - box[0])) * size;
  const down = ((box[3] - y) / (box[3] - box[1])) * size;
  if (!(across >= 0 && across < size && down >= 0 && down < size)) return -1;
  const a = across % 1, d = down % 1, n = Math.floor(down) * (size + 1) + Math.floor(across), s = n + size + 1;
  const row = Math.floor((rows[n] * (1 - a) + rows[n + 1] * a) * (1 - d) + (rows[s] * (1 - a) + rows[s + 1] * a) * d);
  const column = Math.floor(
    (columns[n] * (1 - a) + columns[n + 1] * a) * (1 - d) + (columns[s] * (1 - a) + columns[s + 1] * a) * d,
  );
  return row >= 0 && row < study.height && column >= 0 && column < study.width ? row * study.width + column : -1;
}

// A function from a code to its pixel, as ABGR.
function painter(raster) {
  if (!raster.colours.length) return (code) => (code ? 0xff000000 + 0x010101 * Math.round(((code - 1) * 255) / 63) : 0);
  const pixels = raster.colours.map((hex) => parseInt("ff" + hex.slice(5) + hex.slice(3, 5) + hex.slice(1, 3), 16));
  if (!raster.probe) return (code) => (code ? pixels[code - 1] : 0);
  return (code) => {
    if (code < 2) return 0;
    let found = 0;
    while (code > raster.limits[found]) found++;
    return pixels[found];
  };
}

function rasterLayer(map, study, raster, options) {
  const Tiles = L.GridLayer.extend({
    createTile(at, done) {
      const tile = element("canvas");
      const side = (tile.width = tile.height = window.devicePixelRatio > 1 ? 512 : 256);
      const corner = (step) => L.CRS.EPSG3857.project(map.unproject([(at.x + step) * 256, (at.y + step) * 256], at.z));
      const from = corner(0), to = corner(1), paint = painter(raster);
      unpack(raster).then((codes) => {
        const image = new ImageData(side, side), pixels = new Uint32Array(image.data.buffer);
        for (let j = 0; j < side; j++) {
          const y = from.y + ((j + 0.5) / side) * (to.y - from.y);
          for (let i = 0; i < side; i++) {
            const cell = cellAt(study, from.x + ((i + 0.5) / side) * (to.x - from.x), y);
            if (cell >= 0) pixels[j * side + i] = paint(codes[cell]);
          }
        }
        tile.getContext("2d").putImageData(image, 0, 0);
        done(null, tile);
      });
      return tile;
    },
  });
  return new Tiles({ noWrap: true, className: "raster", ...options });
}

function describe(raster, code) {
  if (code === 1) return raster.log ? "0" : "dry";
  const value = (raster.first + code - 2) / raster.steps;
  if (!raster.log) return `${value.toFixed(2).replace("-", "−")} ${raster.unit}`;
  const [digits, exponent] = (10 ** value).toExponential(1).split("e");
  return `${digits} × 10${[...exponent].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? (c === "-" ? "⁻" : "")).join("")}`;
}

function factTable(parent, title, facts) {
  const table = element("table", parent, undefined, "facts");
  element("caption", table, title);
  for (const [name, value] of facts) {
    const row = element("tr", table);
    element("th", row, name);
    element("td", row, value);
  }
}

const OUTLINES = {
  circle: "M1 7a6 6 0 1 0 12 0a6 6 0 1 0-12 0",
  square: "M2 2h10v10h-10z",
  diamond: "M7 1l6 6l-6 6l-6-6z",
  triangle: "M7 1l6.3 11.5h-12.6z",
};
const PIXELS_PER_MM = 4.5;

function symbolMarkup(symbol, shape) {
  if (shape === "Point")
    return `<svg viewBox="0 0 14 14"><path d="${OUTLINES[symbol.marker]}" fill="${symbol.colour}" stroke="#000"/></svg>`;
  const line = `stroke="${symbol.colour}" stroke-width="${symbol.size * PIXELS_PER_MM}"`;
  return `<svg viewBox="0 0 22 14"><path d="M0 7h22" ${line} stroke-dasharray="${symbol.dashed ? "6 3" : "none"}"/></svg>`;
}

function vectorLayer(layer, chosen, onClick) {
  const symbolOf = (feature) => layer.symbols[chosen[feature.id]];
  const labels = [];
  const group = L.geoJSON(layer.features, {
    filter: (feature) => chosen[feature.id] !== null,
    style(feature) {
      const { colour, size, dashed } = symbolOf(feature);
      return { color: colour, weight: size * PIXELS_PER_MM, dashArray: dashed ? "8 4" : null, lineCap: "butt", fillOpacity: 0 };
    },
    pointToLayer(feature, at) {
      const side = symbolOf(feature).size * 6;
      const html = symbolMarkup(symbolOf(feature), "Point");
      return L.marker(at, { icon: L.divIcon({ html, className: "symbol", iconSize: [side, side] }) });
    },
    onEachFeature(feature, shape) {
      shape.on("click", (event) => {
        L.DomEvent.stop(event);
        onClick(event.latlng, layer.title, feature.properties.facts);
      });
      if (!feature.properties.label) return;
      const [text, ...at] = feature.properties.label;
      const icon = L.divIcon({ html: element("span", null, text), className: "place", iconSize: [0, 0] });
      labels.push(L.marker(at, { icon, interactive: false, keyboard: false }));
    },
  });
  if (labels.length <= 60) labels.forEach((label) => group.addLayer(label));
  return group;
}

function choice(parent, title, id) {
  return Object.assign(element("select", element("label", parent, title)), { id });
}

function fill(select, names, chosen) {
  select.replaceChildren(...names.map((name, number) => new Option(name, number, false, number === chosen)));
}

function showStudy(map, study) {
  const narrow = window.innerWidth <= 600;
  const panel = element("div", null, undefined, "panel");
  const settings = Object.assign(element("details", panel), { open: !narrow });
  element("summary", settings, study.title);
  const picker = choice(panel, "Scenario", "scenario");
  const quantity = choice(settings, "Show", "quantity");
  if (!narrow) settings.insertBefore(picker.parentNode, quantity.parentNode);
  const opacity = element("input", element("label", settings, "Opacity"));
  Object.assign(opacity, { type: "range", id: "opacity", min: 0, max: 1, step: 0.05, value: 0.85 });
  const backdrop = choice(settings, "Backdrop", "backdrop");
  const legend = Object.assign(element("div", panel), { id: "legend" });
  const overlays = element("div", narrow ? settings : panel, undefined, "overlays");
  element("p", narrow ? settings : panel, `Click the map for the values there. ${study.note}`);
  L.DomEvent.disableClickPropagation(panel).disableScrollPropagation(panel);
  Object.assign(L.control({ position: "topright" }), { onAdd: () => panel }).addTo(map);
  L.control.scale({ metric: !study.feet, imperial: study.feet }).addTo(map);

  async function probe(at, title, facts) {
    const point = L.CRS.EPSG3857.project(at), cell = cellAt(study, point.x, point.y);
    const probed = study.rasters.filter((raster) => raster.probe);
    const codes = await Promise.all(probed.map(async (raster) => (cell < 0 ? 0 : (await unpack(raster))[cell])));
    const values = probed.flatMap((raster, n) => (codes[n] ? [[raster.probe, describe(raster, codes[n])]] : []));
    const content = element("div");
    factTable(content, values.length > 1 ? "At this point" : "Outside the study area", values);
    if (facts) factTable(content, title, facts);
    const clear = narrow ? [10, panel.offsetHeight + 20] : [50, 10];
    const margins = { autoPanPaddingTopLeft: clear, autoPanPaddingBottomRight: [narrow ? 10 : 290, 10] };
    const maxHeight = narrow ? window.innerHeight - panel.offsetHeight - 110 : 460;
    L.popup({ minWidth: 230, maxHeight, ...margins }).setLatLng(at).setContent(content).openOn(map);
  }
  map.on("click", (event) => probe(event.latlng));

  // Each group is a risk, a return period, one scenario, or the terrain.
  const groups = new Map();
  for (const raster of [...study.rasters].sort((a, b) => a.terrain - b.terrain || !!a.scenario - !!b.scenario)) {
    const key = JSON.stringify([raster.group, raster.scenario]);
    if (raster.colours.length) groups.set(key, [...(groups.get(key) ?? []), raster]);
  }
  const listed = [...groups.values()];
  const drawn = L.layerGroup().addTo(map);
  let shown = study.rasters.find((raster) => raster.opening), tiles;

  function draw() {
    shown = listed[picker.value][quantity.value];
    drawn.clearLayers();
    drawn.addLayer((tiles = rasterLayer(map, study, shown, { zIndex: 2, opacity: opacity.value })));
    overlays.replaceChildren();
    for (const layer of study.layers) {
      const [, chosen] = layer.chosen.find(([name]) => name === shown.scenario) ?? layer.chosen[0];
      drawn.addLayer(vectorLayer(layer, chosen, probe));
      for (const [value, symbol] of Object.entries(layer.symbols)) {
        if (!chosen.includes(value)) continue;
        const key = element("div", overlays, undefined, "key");
        key.innerHTML = symbolMarkup(symbol, layer.shape);
        element("span", key, symbol.label);
      }
    }
    legend.replaceChildren(element("h2", null, shown.title));
    shown.labels.forEach((label, n) => {
      const key = element("div", legend, undefined, "key");
      element("span", key).style.background = shown.colours[n];
      element("span", key, label);
    });
  }

  function pick() {
    const titles = listed[picker.value].map((raster) => raster.title);
    const stays = listed[picker.value][0].scenario && shown.scenario;
    fill(quantity, titles, stays ? Math.max(titles.indexOf(shown.title), 0) : 0);
    draw();
  }

  const names = listed.map(([first]) => first.group);
  fill(picker, names, listed.findIndex((group) => group.includes(shown)));
  picker.onchange = pick;
  quantity.onchange = draw;
  opacity.oninput = () => tiles.setOpacity(opacity.value);
  pick();

  const backdrops = [
    rasterLayer(map, study, study.rasters.find((raster) => !raster.colours.length), { zIndex: 1 }).addTo(map),
    ...study.basemaps.map(({ url, credit }) => L.tileLayer(url, { attribution: credit, maxNativeZoom: 19, maxZoom: 22, zIndex: 1 })),
  ];
  fill(backdrop, ["Hillshade", ...study.basemaps.map((basemap) => basemap.name)], 0);
  backdrop.parentNode.style.display = study.basemaps.length ? "" : "none";
  backdrop.onchange = () => backdrops.forEach((layer, n) => (n == backdrop.value ? layer.addTo(map) : layer.remove()));

  const room = narrow ? { paddingTopLeft: [8, panel.offsetHeight + 16] } : { paddingTopLeft: [16, 16], paddingBottomRight: [290, 16] };
  map.fitBounds(study.bounds, { ...room, animate: false });
  return map;
}
