import json
import shutil

import numpy as np
import pytest
import skops.io
import torch
from helpers import conflicts
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier

from cfbeam import InputError, draw_channels, load_model, solve
from cfbeam.learning import storage
from cfbeam.learning.beamnet import beam_inputs, beam_patterns
from cfbeam.learning.classifier_chain import BeamChain
from cfbeam.learning.features import link_features

SMALL = "task=train train.size=300 test.size=100"
FOREST, BEAMNET = "model=forest model.params.n_estimators=5", "model=beamnet model.steps=30"


def toy():
    X = np.random.default_rng(0).random((300, 2))
    first = (4 * X[:, 0]).astype(int)
    return X, np.column_stack([first, (first + 1) % 4, first, np.full(300, 5)])


def test_grid_search_really_chooses():
    chain = BeamChain(DecisionTreeClassifier(random_state=0), users=2, beams=6)
    search = GridSearchCV(clone(chain), {"estimator__max_depth": [1, 4]}).fit(*toy())
    assert search.best_params_ == {"estimator__max_depth": 4}
    assert 0 < search.cv_results_["mean_test_score"][0] < search.best_score_


@pytest.mark.parametrize(
    ("estimator", "outputs"),
    [(SVC(), "chain"), (LinearSVC(), "independent"), (RandomForestClassifier(5, random_state=0), "native")],
)
def test_a_constant_label_and_decoding_with_and_without_bcc(estimator, outputs):
    X, y = toy()
    y[:, 2] = y[:, 1]  # The teacher itself has a conflict.
    chain = BeamChain(estimator, 2, 6, outputs, enforce_bcc=False).fit(X, y)
    free = chain.predict(X)
    assert free.dtype.kind == "i" and (free[:, 3] == 5).all() and conflicts(free.reshape(-1, 2, 2)) > 200
    assert conflicts(chain.set_params(enforce_bcc=True).predict(X).reshape(-1, 2, 2)) == 0


def test_a_chain_shows_a_link_the_beams_before_it():
    for outputs, inputs in [("chain", [2, 3, 4]), ("independent", [2, 2, 2])]:
        chain = BeamChain(DecisionTreeClassifier(), 2, 6, outputs).fit(*toy())
        assert [link.n_features_in_ for link in chain.estimators_[:3]] == inputs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "common"),
    [
        (FOREST, "+network=L3K2M8"),
        (f"{FOREST} model.outputs=native model.gain=true", "channel=multipath"),
        (f"{FOREST} model.outputs=independent", "rf=smart"),
        ("model=mlp model.params.max_iter=3", "+network=L2K4M4"),
        ("model=linear_svm model.grid_search=true", "+network=L1K1M2"),
        ("model=gaussian_svm", "precoder=mmse codebook.oversampling=2"),
        (f"{BEAMNET} algo=refine", "+network=L2K4M4"),
        (f"{BEAMNET} model.gain=true", "rf=naive rf.chains=1"),
    ],
)
def test_a_stored_model_repeats_its_test_results(command, model, common):
    state = torch.get_rng_state()
    trained = command(f"{SMALL} {model} {common}")
    used = command(f"{common} algo=learned algo.model={trained.folder}/model realizations=100")
    np.testing.assert_array_equal(used.results["rates"], trained.results["rates"])
    assert conflicts(used.results["beams"]) == 0 == trained.summary["bcc_violations"]
    assert torch.equal(state, torch.get_rng_state())


def test_scores_cover_every_test_realization(command):
    run = command(f"{SMALL} {FOREST} model.bcc=none")
    summary, results, channels = run.summary, run.results, draw_channels("L3K2M8", 100)
    teacher, geometry = solve(channels), solve(channels, "geometry")
    assert summary["retention"] == pytest.approx(results["rates"].sum() / teacher.rates.sum().item())
    assert summary["accuracy"] == pytest.approx((results["beams"] == teacher.beams.numpy()).mean())
    pairs = zip(results["beams"].reshape(-1, 2).tolist(), teacher.beams.view(-1, 2).tolist(), strict=True)
    assert summary["set_accuracy"] == pytest.approx(sum(set(ours) == set(its) for ours, its in pairs) / 300)
    assert summary["bcc_violations"] == conflicts(results["beams"]) / 100 > 0
    assert summary["geometry"]["retention"] == pytest.approx(geometry.rates.sum() / teacher.rates.sum())
    assert all(name in run.out for name in ("forest", "teacher", "geometry", "time each"))

    # The scaling comes from a training set that is not the start of the test stream.
    mean = load_model(run.folder).scaling.mean
    assert mean == pytest.approx(
        link_features(draw_channels("L3K2M8", 300, seed=2**64), False).mean((0, 1, 2)).tolist()
    )


@pytest.mark.slow
def test_beamnet_learns_more_than_geometry_knows_and_never_sees_the_channel(command):
    run = command("task=train +network=L4K4M8 model=beamnet model.steps=400 train.size=2000 test.size=500")
    assert run.summary["retention"] > 0.97 > run.summary["geometry"]["retention"]
    channels, model = draw_channels("L4K4M8", 500), load_model(run.folder / "model")
    channels.h.copy_(channels.h.flip(0))
    np.testing.assert_array_equal(solve(channels, "learned", model=model).beams, run.results["beams"])

    def scores(features):
        return model.predictor(beam_inputs(beam_patterns(features[..., 1], model.codebook), model.scaling(features)))

    features = link_features(draw_channels("L7K5M8", 3), False)
    torch.testing.assert_close(scores(features.flip(1, 2)), scores(features).flip(1), atol=1e-3, rtol=1e-3)


def test_training_on_a_file_keeps_the_two_sets_apart(command):
    channels = command("realizations=40 save_channels=true").folder / "results.npz"
    run = command(f"task=train {FOREST} channel=file channel.path={channels}")
    assert (run.summary["realizations"], run.summary["settings"]["train"]["size"]) == (10, 30)
    assert load_model(run.folder).scaling.mean[0] == pytest.approx(np.load(channels)["path_loss_db"][10:].mean())


@pytest.mark.parametrize("model", [FOREST, BEAMNET])
def test_models_that_do_not_fit_or_are_damaged(command, refused, tmp_path, model):
    folder = command(f"{SMALL} {model}").folder / "model"
    use = f"algo=learned algo.model={folder}"
    refused(f"{use} +network=L4K4M8", "trained for L3K2M8")
    refused(f"{use} codebook.rows=2", "another codebook")
    np.save(tmp_path / "h.npy", draw_channels("L3K2M8", 2).h)
    refused(f"{use} channel=file channel.path=h.npy", "lack path_loss_db and angle")
    refused("algo=learned algo.model=nowhere", "no model.json")
    for file in list(folder.iterdir()):
        content = file.read_bytes()
        for damaged in (
            content[: len(content) // 2],
            content.replace(b"1", b"2").replace(b'"format": 2', b'"format": 1'),
        ):
            file.write_bytes(damaged)
            refused(use, "damaged")
        file.write_bytes(content)
    (folder / "model.json").write_text('{"format": 2}')
    refused(use, "format 2", "upgrade")


def test_a_model_file_cannot_name_code_to_run(command):
    folder = command(f"{SMALL} {FOREST}").folder / "model"
    skops.io.dump([shutil.rmtree], folder / storage.CLASSIFIERS)
    description = json.loads((folder / "model.json").read_text())
    del description["checksum"]
    description["files"][storage.CLASSIFIERS] = storage.digest(folder / storage.CLASSIFIERS)
    (folder / "model.json").write_text(json.dumps(description | {"checksum": storage._checksum(description)}))
    with pytest.raises(InputError, match="Untrusted"):
        load_model(folder)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("model=mlp model.outputs=native", ["model=forest"]),
        ("model.params.n_estimator=3", ["did you mean n_estimators"]),
        ("model.params.n_estimators=0", ["model.params.n_estimators"]),
        ("model=beamnet model.params.C=1", ["model.params.C"]),
        ("model=beamnet model.steps=0", ["model.steps=0"]),
        ("model.grid.max_depth=3", ["give a list"]),
        ("train.size=0", ["train.size=0"]),
        ("train.size=3 model.grid_search=true", ["at least 5"]),
        ("rf=pooled algo=refine precoder=cooperative", ["rf=all"]),
    ],
)
def test_bad_training_settings(refused, line, words):
    refused(f"task=train {line}", *words)
