"""The named models: each is a short declaration of its parts."""

from dataclasses import dataclass

_ABEL = ("abel_axis", "abel_angle")


@dataclass(frozen=True)
class Model:
    """A model."""

    name: str
    title: str
    description: str
    options: tuple[str, ...] = ()


MODELS = {
    model.name: model
    for model in (
        Model("auto", "Automatic", "Works out the noise from the image. Start here.", (*_ABEL, "quality", "noise_sigma", "gain", "offset", "speckle")),
        Model("rof", "ROF", "Gaussian noise of one fixed level.", (*_ABEL, "noise_sigma")),
        Model("tv-l1", "TV-L1", "Laplace noise of one fixed scale, or a few impulses.", _ABEL),
        Model("g-tv", "G-TV", "Gaussian noise whose level is fitted.", _ABEL),
        Model("gm-tv", "GM-TV", "A mixture of Gaussians, with shares, means and levels fitted.", (*_ABEL, "components")),
        Model("tvawl2", "TVAWL2", "Dense impulses, scratches or text over Gaussian noise.", _ABEL),
        Model("tvawl1", "TVAWL1", "Dense impulses, scratches or text over little other noise.", _ABEL),
        Model("mlg-tvbh", "MLG-TVBH", "Laplace and Gaussian noise on smooth objects, as in radiographs.", (*_ABEL, "edge_stopping")),
        Model("gamma", "Gamma", "Multiplicative noise (speckle) with additive noise.", ("noise_sigma", "speckle")),
    )
}
