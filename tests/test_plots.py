import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.linear_model import LogisticRegression

from skrum import MNLClassifier, RUMClassifier, plots, substitution_table
from skrum.metrics import choice_l1


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_convergence_draws_the_history(frame):
    model = RUMClassifier("column_generation").fit(*frame)
    lines = plots.ConvergenceDisplay.from_estimator(model).ax_.get_lines()
    np.testing.assert_array_equal([line.get_ydata() for line in lines], model.history_.T[1:])
    with pytest.raises(TypeError, match="Only a RUMClassifier"):
        plots.ConvergenceDisplay.from_estimator(MNLClassifier().fit(*frame))


def test_error_curves_share_axes_and_keep_names_plain(frame):
    ax = pyplot.subplots()[1]
    for model, name in [(RUMClassifier(), r"_$\bad{$"), (LogisticRegression(), None)]:
        display = plots.SlateErrorDisplay.from_estimator(
            model.fit(*frame), *frame, ax=ax, name=name
        )
        assert display.errors.mean() == pytest.approx(choice_l1(model, *frame))
    display.figure_.canvas.draw()
    names = [text.get_text().split()[0] for text in ax.get_legend().get_texts()]
    assert names == [r"_$\bad{$", "LogisticRegression"]


def test_shares_draw_a_point_a_pair(frame):
    display = plots.ShareDisplay.from_estimator(MNLClassifier().fit(*frame), *frame)
    points = display.ax_.collections[0].get_offsets()
    assert len(points) == frame[0].drop_duplicates().to_numpy().sum()
    np.testing.assert_array_equal(points[:, 1], display.observed)


@pytest.mark.parametrize("model", [RUMClassifier(), MNLClassifier()])
def test_heat_maps_keep_dollar_signs(frame, model):
    X, y = frame[0].add_prefix(r"$5 \off $"), r"$5 \off $" + frame[1].astype(object)
    model.fit(X, y)
    ranks = plots.RankDistributionDisplay.from_estimator(model)
    np.testing.assert_allclose([ranks.table.sum(axis=0), ranks.table.sum(axis=1)], 1)
    first = model.predict_proba_frame([list(X)]).iloc[0]
    np.testing.assert_allclose(ranks.table[1], first[ranks.table.index], atol=0.02)
    moves = plots.SubstitutionDisplay.from_estimator(model)
    assert moves.table.equals(substitution_table(model))
    for display in (ranks, moves):
        display.figure_.canvas.draw()  # As mathematics these labels would not parse.
        assert {text.get_text() for text in display.ax_.get_yticklabels()} == set(X)
