"""Run by the system's Python: open layers as a drag into QGIS would, and print what it draws."""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def describe(path):
    is_vector = ".gpkg" in path
    layer = QgsVectorLayer(path, "layer", "ogr") if is_vector else QgsRasterLayer(path, "layer")
    renderer = layer.renderer()
    if is_vector:
        legend = [(each.label(), each.symbol().color().name()) for each in renderer.categories()]
    else:
        legend = [(label, color.name()) for label, color in renderer.legendSymbologyItems()]
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(
        QSize(600, round(600 * layer.extent().height() / layer.extent().width()))
    )
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    picture = path.replace("|layername=", "-") + ".png"
    job.renderedImage().save(picture)
    bands = [] if is_vector else renderer.usesBands()
    return {"renderer": renderer.type(), "legend": legend, "bands": bands, "picture": picture}


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps([describe(path) for path in sys.argv[1:]]))
