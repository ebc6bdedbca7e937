"""From settings to a filter for tiles."""

import numpy as np

from denoisecli.image.scene import Scene
from denoisecli.image.tiles import Filter
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.common.risk import filter_risk, make_probes, uncertainty
from denoisecli.methods.declaration import Settings
from denoisecli.runtime.workers import Workers


def _prepare_named(name: str, scene: Scene, preset: str, workers: Workers) -> Filter:
    method = load_method(name)
    settings = method.settings(preset)
    ready = method.prepare(scene, settings, workers)
    return ready._replace(chosen={"method": name, **method.reported(settings), **ready.chosen})


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    preset, trial = settings["chosen_preset"], settings["trial_preset"]
    if len(scene.shape) == 1:
        return _prepare_named("aws", scene, preset, workers)
    bm3d = _prepare_named("bm3d", scene, preset, workers)
    # Only bm3d can use a noise spectrum, follow motion or keep channels apart. The risk estimate
    # needs white Gaussian noise, and aws would keep the outliers of any other as specks.
    if scene.spectrum is not None or scene.video or scene.apart or scene.long_tails:
        return bm3d
    aws = _prepare_named("aws", scene, trial, workers)
    if aws.chosen["variant"] != "pixel":
        return bm3d
    probes = make_probes(scene)
    rival = _prepare_named("bm3d", scene, trial, workers)
    gains = workers.map(lambda probe: filter_risk(aws, probe) - filter_risk(rival, probe), probes)
    if np.mean(gains) > uncertainty(probes):
        return bm3d
    return aws if preset == trial else _prepare_named("aws", scene, preset, workers)
