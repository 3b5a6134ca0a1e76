"""The named models: each is a short declaration of its parts."""

from dataclasses import dataclass

from .noise import Bright, Gaussian, Laplace, Law, Uniform
from .priors import PRIORS, Prior

Family = tuple[Law, ...]


@dataclass(frozen=True)
class Model:
    """A noise model and a prior. The operator follows from the `psf` and `abel_axis` of each call.

    Attributes
    ----------
    name, title, description : str
        What `restore` calls it, its name in menus, and a sentence on the noise that it is for.
    noise : tuple of tuple of Law
        The mixtures that it may have, each with its narrowest law first. The likeliest is used. Scales and
        shares are started from the data.
    prior : Prior
        Its prior.
    options : tuple of str
        The settings that it takes besides the general ones.
    refits : bool
        Whether the noise is refitted to the residual. Otherwise it is measured once, before restoring.
    follows_intensity : bool
        Whether the narrowest noise may grow with the intensity, and stuck pixels have a law of their own.
    multiplies : bool
        Whether the noise always has a multiplicative part, whose share the weights then show.
    scratches : bool
        Whether thin shapes of one exact value, such as scratches and overlaid text, are filled in.
    learnt : bool
        Whether the network makes the image, where there is no projection and no `prior` is given.
    yields_to_solver : bool
        Whether the solver takes over by degrees where gross errors are dense.

    Examples
    --------
    >>> from napari_restore.noise import Gaussian, Uniform
    >>> model = Model("impulses", noise=((Gaussian(), Uniform()),))
    """

    name: str
    title: str = ""
    description: str = ""
    noise: tuple[Family, ...] = ((Gaussian(),),)
    prior: Prior = PRIORS["tv"]
    options: tuple[str, ...] = ("abel_axis", "abel_angle")
    refits: bool = True
    follows_intensity: bool = False
    multiplies: bool = False
    scratches: bool = False
    learnt: bool = False
    yields_to_solver: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise TypeError(f"A model's prior is a Prior, not {self.prior!r}. Give one such as PRIORS['tv'].")
        if not self.noise or not all(isinstance(family, tuple | list) and family for family in self.noise):
            raise TypeError("A model's noise holds mixtures, each a tuple of laws: noise=((Gaussian(), Uniform()),).")
        if not self.learnt and any(all(type(law).cost is Law.cost for law in family) for family in self.noise):
            raise TypeError("No law of the mixture has a `cost`, so the data would be ignored. Give its first law one.")

    @property
    def one_gaussian(self) -> bool:
        """Whether one Gaussian law of one variance has to cover all of the noise."""
        return not (self.mixed or self.multiplies) and isinstance(self.noise[0][0], Gaussian)

    @property
    def mixed(self) -> bool:
        """Whether the noise may have more than one law."""
        return max(map(len, self.noise)) > 1


def gaussians(count: int) -> Family:
    """Return a mixture of Gaussians. The first's mean is zero, since a common one would shift the image."""
    return (Gaussian(), *[Gaussian(free_mean=True)] * (count - 1))


_G, _L = Gaussian(), Laplace()
_DECLARED = (
    Model(
        "auto",
        "Automatic",
        "Works out the noise from the image. Start here.",
        noise=(
            (_G,),
            (_G, Bright()),
            (_G, Uniform()),
            (_G, Bright(), Uniform()),
            (_G, _G),
            (_G, _L),
            (_G, _G, _G),
            (_G, _L, Uniform()),
        ),
        prior=PRIORS["patches"],
        options=(*Model.options, "quality", "noise_sigma", "gain", "offset", "speckle", "along_time"),
        follows_intensity=True,
        learnt=True,
    ),
    Model(
        "rof",
        "ROF",
        "Gaussian noise of one fixed level.",
        options=(*Model.options, "noise_sigma"),
        refits=False,
    ),
    Model("tv-l1", "TV-L1", "Laplace noise of one fixed scale, or sparse impulses.", ((_L,),), refits=False),
    Model("g-tv", "G-TV", "Gaussian noise whose level is fitted."),
    Model(
        "gm-tv",
        "GM-TV",
        "A mixture of Gaussians, with shares, means and levels fitted.",
        (gaussians(3),),
        options=(*Model.options, "components"),
    ),
    Model(
        "tvawl2",
        "TVAWL2",
        "Dense impulses, scratches or text over Gaussian noise.",
        ((_G, _G),),
        scratches=True,
    ),
    Model(
        "tvawl1",
        "TVAWL1",
        "Dense impulses, scratches or text over little other noise.",
        ((_L, _L),),
        scratches=True,
    ),
    Model(
        "mlg-tvbh",
        "MLG-TVBH",
        "Laplace and Gaussian noise on objects with slopes and edges, as in radiographs.",
        ((_G, _L), (_L, _G)),
        PRIORS["tv-hessian"],
        (*Model.options, "edge_stopping"),
    ),
    Model(
        "gamma",
        "Gamma",
        "Multiplicative noise (speckle) with additive noise.",
        prior=PRIORS["t-log"],
        options=("noise_sigma", "speckle"),
        refits=False,
        multiplies=True,
    ),
)
MODELS = {model.name: model for model in _DECLARED}
