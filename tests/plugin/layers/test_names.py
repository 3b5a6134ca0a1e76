"""Layer names that stay apart in napari's list."""

from napari_restore.plugin.layers.names import apart, as_shown


def test_names_stay_apart_when_their_middles_are_cut(viewer):
    taken = [f"2024-03-01_experiment_{channel}_deskewed_stack" for channel in ("dapi", "gfp")]
    for source in list(taken):
        for model in ("auto", "gamma", "gamma"):
            parts = "weight: additive noise", "weight: multiplicative noise", "residual", "restored"
            taken += apart([f"{source} {model} {part}" for part in parts], taken)
    assert len({*map(as_shown, taken[2:])}) == len(taken) - 2
    assert taken[5] == f"{taken[0]} auto restored" and taken[9].startswith("gamma: ") and taken[17].startswith("gfp: ")
