import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from stream.signals import RATE, talk

from unecho import UnechoError
from unecho._lab.scenes.corpus import Corpus
from unecho._lab.scenes.effects import delayed
from unecho._lab.scenes.recipes import simulate_scenes
from unecho._lab.scenes.scene import active_rms
from unecho._lab.scenes.scene_file import SceneFile


def level_db(signal, against):
    return 20 * np.log10(active_rms(signal) / active_rms(against))


def test_the_papers_levels_and_path_changes(corpus):
    scenes = list(simulate_scenes("paper", Corpus.find(corpus, "train"), 20, 8, seed=0))
    for scene in scenes:
        assert (scene.ref.std(), scene.mic.std()) == pytest.approx((1, 1), rel=1e-3)
        assert -10.01 < level_db(scene.near, scene.echo) < 10.01
        assert 19.99 < level_db(scene.echo + scene.near, scene.mic - scene.echo - scene.near) < 40.01
    changes_s = [scene.path_change_s for scene in scenes if scene.path_change_s]
    assert len(changes_s) >= 15 and min(changes_s) >= 3 and max(changes_s) <= 6


def test_device_scenes_cover_every_situation(corpus):
    scenes = list(simulate_scenes("device", Corpus.find(corpus, "train"), 60, 2, seed=0))
    assert {(s.echo.any(), s.near.any()) for s in scenes} >= {(True, True), (True, False), (False, True)}
    assert all(scene.echo.std() > 1e-6 for scene in scenes if scene.echo.any())
    peaks = [np.abs(scene.mic).max() for scene in scenes]
    assert max(peaks) == 1 and min(peaks) < 0.03
    assert all(np.isfinite([scene.ref, scene.mic, scene.echo, scene.near]).all() for scene in scenes)


def test_a_fractional_delay():
    time = np.arange(4000)
    late = delayed(np.sin(0.3 * time), 10.25 + 1e-3 * time)
    np.testing.assert_allclose(late[200:-200], np.sin(0.3 * (0.999 * time - 10.25))[200:-200], atol=1e-3)


def test_the_seed_decides_the_set(run, corpus, scenes):
    for seed in (0, 1):
        run("simulate", "--speech", corpus / "speech", "--music", corpus / "music", "-o", f"{seed}.h5", "--scenes", 1,
            "--seconds", 1, "--seed", seed)  # fmt: skip
    np.testing.assert_array_equal(SceneFile(Path("0.h5"))[0].mic, SceneFile(scenes)[0].mic)
    assert not np.allclose(SceneFile(Path("1.h5"))[0].mic, SceneFile(scenes)[0].mic)


def test_bad_sources_leave_no_output(run, corpus):
    assert "need speech" in run("simulate", corpus, "--split", "val", "-o", "out.h5").error
    assert "unknown recipe" in run("simulate", corpus, "--recipe", "papre", "-o", "out.h5").error
    Path("speech").mkdir()
    Path("speech/notes.wav").write_text("not audio")
    assert "notes.wav" in run("simulate", "--speech", "speech", "-o", "out.h5").error
    assert [path.name for path in Path().iterdir()] == ["speech"]


def test_a_group_is_drawn_as_often_as_a_single_file(corpus, tmp_path):
    root = shutil.copytree(corpus, tmp_path / "corpus")
    first = root / "speech/train/far.WAV"
    copies = [first, *(shutil.copy(first, first.with_stem(f"copy{n}")) for n in range(8))]
    rows = [f"speech\\train\\{Path(path).name};one" for path in copies]
    (root / "manifest.csv").write_text("\r\n".join(["Path;Group", *rows]), "utf-8-sig")
    sources, rng = Corpus.find(root, "train"), np.random.default_rng(0)
    _, counts = np.unique([sources.draw(rng, "speech").sum() for _ in range(200)], return_counts=True)
    assert len(counts) == 2 and counts.min() > 75


def authors_file(path, **changes):
    signal = np.stack([talk(0.5, seed, 8000) for seed in range(2)]).astype(float)
    entries = {"fs": [8000.0], "u_td_tensor": signal, "y_td_tensor": signal / 2, "d_td_tensor": signal / 4} | changes
    with h5py.File(path, "w") as file:
        file.update({name: value for name, value in entries.items() if value is not None})
    return path


def test_a_set_made_elsewhere_opens_at_any_rate(tmp_path):
    scenes = SceneFile(authors_file(tmp_path / "set.h5"))
    assert len(scenes) == 2 and scenes[1].near is None and len(scenes[1].mic) == RATE // 2
    np.testing.assert_allclose(scenes[1].echo, scenes[1].ref / 4, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"d_td_tensor": None}, "no entry 'd_td_tensor'"),
        ({"fs": None}, "no entry 'fs'"),
        ({"fs": 16}, "'fs' must be"),
        ({"fs": [8000, 8000]}, "'fs' has shape"),
        ({"u_td_tensor": np.zeros(4000)}, "'u_td_tensor' has shape"),
        ({"s_td_tensor": np.zeros((4000, 2))}, "'s_td_tensor' has shape"),
        ({"y_td_tensor": "text"}, "'y_td_tensor' must hold"),
        ({"y_td_tensor": np.full((2, 4000), np.nan)}, "sequence 0 of 'y_td_tensor'"),
    ],
)
def test_a_missing_or_misshapen_entry_is_named(tmp_path, changes, named):
    with pytest.raises(UnechoError, match=named):
        SceneFile(authors_file(tmp_path / "set.h5", **changes))[0]


def test_a_set_of_format_1_opens():
    (scene,) = SceneFile(Path(__file__).parents[1] / "formats/scenes-1.h5")
    assert scene.path_change_s == 0.05 and len(scene.near) == 1600
    np.testing.assert_allclose(scene.mic, scene.echo + scene.near, atol=1e-6)
