"""Train an adaptation control of your own, and score it: python own_control.py SPEECH_FOLDER

Needs `pip install ".[lab]"` in a clone. Scenes, weights and plots go to the folder own-control/.
"""

import argparse
from pathlib import Path

import torch

from unecho import lab


class GatedNlms(lab.Control):
    """A small GRU in every bin scales the step of an error-aware NLMS, tap by tap."""

    def __init__(self, units=12):
        super().__init__()
        self.gru = torch.nn.GRUCell(5, units)
        self.gate = torch.nn.Linear(units, self.taps)

    def forward(self, frame, state):
        hidden, ref_power, likeness = state or (None, 0, 0)
        ref_power = 0.9 * ref_power + 0.1 * frame.ref.abs().square().sum(-1)
        # The network only watches the filter: gradients through its inputs would double a step's time.
        mic, estimate, error = frame.mic, frame.echo_estimate.detach(), frame.error.detach()
        # An error that keeps its phase to the reference is echo, not a talker.
        likeness = 0.9 * likeness + 0.1 * error.sgn() * frame.ref[..., 0].sgn().conj()
        levels = torch.stack([frame.ref[..., 0], mic, estimate, error], -1).abs().add(1e-3).log10()
        features = torch.cat([levels, 3 * likeness.abs()[..., None]], -1)
        hidden = self.gru(features.flatten(0, 1), hidden)
        gate = torch.sigmoid(self.gate(hidden) - 1).view_as(frame.ref)
        return gate / (ref_power + error.abs().square() + 1e-3)[..., None], (hidden, ref_power, likeness)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("speech", help="any folder of speech")
parser.add_argument("--minutes", type=float, default=3, help="of training")
parser.add_argument("--scenes", type=int, default=200, help="to train on; a tenth as many validate, and test")
parser.add_argument("--seconds", type=float, default=4, help="in a scene")
args, folder = parser.parse_args(), Path("own-control")

sizes = {"train": args.scenes, "validation": max(2, args.scenes // 10), "test": max(2, args.scenes // 10)}
train, validation, test = (
    lab.simulate(folder / f"{name}.h5", speech=args.speech, scenes=count, seconds=args.seconds, seed=seed)
    for seed, (name, count) in enumerate(sizes.items())
)
torch.manual_seed(0)
control = GatedNlms()
recipe = {"loss": "fd-erle", "sampled_bins": 16, "batch_scenes": 10, "learning_rate": 0.03, "schedule": "decay"}
lab.train(control, scenes=train, validation=validation, minutes=args.minutes, on_epoch=print, **recipe)
control.save(folder / "weights.safetensors")

results = lab.evaluate(test, [GatedNlms().load(folder / "weights.safetensors"), "ea-nlms", "kalman", "hybrid"], jobs=1)
print(results, results.against("ea-nlms"), sep="\n\n")
results.plot(folder / "erle.png")
lab.draw_scene(folder / "scene.png", test[0], control)
