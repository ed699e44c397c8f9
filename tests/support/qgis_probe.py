"""Run by QGIS's own Python: opens a project or a file, and prints what it drew as JSON.

Arguments: the path, a PNG to write, a group to show alone or "", and x and y of each point to sample.
"""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor

path, picture, group, *coordinates = sys.argv[1:]
application = QgsApplication([], False)
application.initQgis()
project, found = QgsProject.instance(), {}
if path.endswith(".qgz"):
    assert project.read(path)
    layers, tree = list(project.mapLayers().values()), project.layerTreeRoot()
    if group:
        tree.findGroup(group).setItemVisibilityChecked(True)
    shown = (tree.findGroup(group) if group else tree).checkedLayers()
    extent = project.viewSettings().defaultViewExtent()
    found = {
        "title": project.title(),
        "crs": project.crs().authid(),
        "groups": [node.name() for node in tree.children()],
    }
else:
    layers = shown = [QgsRasterLayer(path) if path.endswith(".tif") else QgsVectorLayer(path)]
    extent = layers[0].extent()
settings = QgsMapSettings()
settings.setLayers(shown)
settings.setDestinationCrs(layers[0].crs())
settings.setOutputSize(QSize(1200, 1000))
settings.setBackgroundColor(QColor(0, 0, 0, 0))
settings.setExtent(extent)
job = QgsMapRendererSequentialJob(settings)
job.start()
job.waitForFinished()
image = job.renderedImage()
image.save(picture)
numbers = list(map(float, coordinates))
pixels = [settings.mapToPixel().transform(x, y) for x, y in zip(numbers[::2], numbers[1::2], strict=True)]
found |= {
    "valid": [layer.isValid() for layer in layers],
    "labelled": [
        layer.name() for layer in layers if isinstance(layer, QgsVectorLayer) and layer.labelsEnabled()
    ],
    "extent": [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()],
    "colours": [image.pixelColor(int(pixel.x()), int(pixel.y())).getRgb() for pixel in pixels],
}
print(json.dumps(found), flush=True)
