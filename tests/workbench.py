"""What the tests of the widgets share."""

import numpy as np

from napari_restore.plugin.widgets import restore as restoring


def widget_for(model, viewer):
    return getattr(restoring, f"for_{model.replace('-', '_')}")(viewer)


def quick(viewer, model="rof"):
    """Return a widget whose Run takes a few steps, for tests of what it does with the result."""
    widget = widget_for(model, viewer)
    widget.automatic.value, widget.strength.value = False, 10
    return widget


def roles(viewer):
    return [layer.metadata.get("role") for layer in viewer.layers]


def restored(viewer):
    return [layer for layer in viewer.layers if layer.metadata.get("role") == "restored"]


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def offered(control):
    """Tell whether a control is shown with its widget, which need not be on a screen."""
    return control.native.isVisibleTo(control.native.window())


def pick(box, text):
    """Choose the entry of a Qt list that starts with some text, as a click does."""
    at = int(np.argmax([box.itemText(at).startswith(text) for at in range(box.count())]))
    assert box.itemText(at).startswith(text)
    box.setCurrentIndex(at)
    box.activated.emit(at)


def composite(viewer, noisy):
    """Return two channels as napari splits them: the lower covers, and the upper adds."""
    return viewer.add_image(
        np.stack([noisy, noisy[::-1]]), channel_axis=0, name=["red", "green"], colormap=["red", "green"]
    )
