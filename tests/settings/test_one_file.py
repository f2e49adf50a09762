"""One file serves a paper's simulated sample, its analysis and its study."""

import json

import openpyxl
import pytest

import kumabayes as kb
from kumabayes._cli.main import main
from kumabayes._settings.model_file import load_settings
from kumabayes._settings.study_file import read_study

PAPER = """
family = { name = "gie", survival = "(1 - exp(-lambda/x))^alpha" }
methods = ["exact"]
quantities = ["alpha"]
kind = "hdi"
draws = 300
seed = 1
replications = 20

[priors]
lambda = 1
alpha = "gamma(4,2)"

[truth]
alpha = 2

[plan]
scheme = "records"
count = 7

[predict]
size = 3

[table]
figures = ["mse", "coverage"]
"""


@pytest.fixture
def path(tmp_path):
    (file := tmp_path / "paper.toml").write_text(PAPER)
    return str(file)


def test_a_paper_is_simulated_analysed_and_studied(path, tmp_path, capsys):
    data = str(tmp_path / "records.csv")
    assert main(["simulate", "--model", path, "--output", data]) == 0
    family = kb.Family.from_formula("gie", survival="(1 - exp(-lambda/x))^alpha")
    plan = kb.plans.records(7)
    times = plan.simulate(family, 1, 2, seed=1).time
    assert kb.read(data).time == pytest.approx(times)

    assert main(["analyze", data, "--model", path, "--json"]) == 0
    [row] = json.loads(capsys.readouterr().out)["estimates"]
    assert row["value"] == pytest.approx((4 + 7) / (2 - family.logsf(times[-1], 1, 1)))

    study = kb.study(**read_study(path).arguments)
    model = kb.Model(family, lambda_=1, alpha="gamma(4,2)")
    options = {"methods": "exact", "quantities": "alpha", "replications": 20, "seed": 1}
    direct = kb.study(plan, model, truth={"alpha": 2}, intervals="hdi", **options)
    assert study.summary.equals(direct.summary)


def test_the_family_at_the_top_is_fitted_whatever_the_truth(tmp_path):
    (path := tmp_path / "wrong.toml").write_text(
        'family = "weibull"\nshape = 2\nplan.units = 9\n'
        'truth = { family = "lognormal", mu = 0, sigma = 1 }'
    )
    arguments = read_study(path).arguments
    assert list(arguments["models"].values()) == [kb.Model("weibull", shape=2)]
    assert arguments["truth"]["family"] == "lognormal"
    assert load_settings(path).model == {"family": "weibull"}
    truth = load_settings(path, true=True)
    assert (truth.model, truth.priors) == ({"family": "lognormal"}, {"mu": 0, "sigma": 1})


def test_an_analysis_takes_the_truths_family_if_it_has_none(tmp_path):
    (path := tmp_path / "a.toml").write_text('truth = { family = "gamma", shape = 2, rate = 1 }')
    settings = load_settings(path)
    assert (settings.model, settings.priors) == ({"family": "gamma"}, {})


@pytest.mark.parametrize("key", ["plans", "model", "models"])
def test_an_analysis_does_not_pass_over_a_studys_plans_or_models(tmp_path, key):
    (path := tmp_path / "a.toml").write_text(f"[{key}]")
    with pytest.raises(kb.InputError, match=rf"only `kumabayes study` reads \[{key}\]"):
        load_settings(path)


def test_a_study_that_samples_takes_the_files_draws(tmp_path):
    (path := tmp_path / "a.toml").write_text(PAPER.replace('["exact"]', '["mcmc"]'))
    assert read_study(path).arguments["sampling"] == {"draws": 300}


def test_other_families_are_compared_without_the_files_own_parameters(tmp_path, capsys):
    (path := tmp_path / "a.toml").write_text('family = "lognormal"\nquantities = ["mu", "B10"]')
    (data := tmp_path / "a.csv").write_text("time\n1\n2\n4\n7\n")
    words = ["compare", str(data), "--model", str(path), "--family", "gamma", "--no-loo", "--json"]
    assert main(words) == 0
    assert list(json.loads(capsys.readouterr().out)["models"][0]["quantities"]) == ["B10"]
    assert main([*words, "--quantity", "mu"]) == 2
    path.write_text('family = "lognormal"\nquantities = ["medain"]')
    assert main(words) == 2


PLANNED = """
family = "weibull"
quantities = ["B10"]
shape = 2
scale = "gamma(2,0.01)"
truth = { scale = 500 }
"""


def test_plan_reads_the_truth_and_takes_as_known_what_the_model_does(tmp_path, capsys):
    def planned(text, *flags):
        (path := tmp_path / "a.toml").write_text(text)
        assert main(["plan", "--model", str(path), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    [row] = planned(PLANNED + "plan.removals = '5,0*4'")["quantities"]
    assert row["relative_sd"] == pytest.approx(1 / (2 * 5**0.5))
    assert row["value"] == pytest.approx(500 * 0.1053605**0.5)
    best = planned(PLANNED + "plan.removals = '5,0*4'", "--best", "duration")
    assert best["plan"] == {"removals": "0*4,5"}
    # A file whose own model has every number is planned for those, as it always was.
    whole = PLANNED.replace('"gamma(2,0.01)"', "100") + "plan.units = 5"
    assert planned(whole)["truth"] == {"shape": 2, "scale": 100}
    several = PLANNED + "plans = { a = { units = 5 }, b = { units = 9 } }\nmodels.flat = {}"
    assert [row["plan"] for row in planned(several)["ranking"]] == ["b", "a"]
    flags = ["--candidate", "3,0", "--candidate", "0,3", "--best", "duration", "--group-size", "2"]
    assert planned(PLANNED, *flags)["plan"] == {"removals": "0,3", "group_size": 2}


def test_a_study_scores_predictions_only_when_asked(path, tmp_path):
    assert "predict" not in read_study(path).arguments
    assert read_study(path, predict=True).arguments["predict"] == {"size": 3}
    (asked := tmp_path / "a.toml").write_text(PAPER.replace("size = 3", "size = 3\nscore = true"))
    assert read_study(asked).arguments["predict"] == {"size": 3}
    assert "predict" not in read_study(asked, predict=False).arguments


def test_study_and_plan_write_workbooks_at_full_precision(path, tmp_path, capsys):
    def first_row(words, sheet):
        assert main([*words, "--output", str(tmp_path / "o.xlsx"), "--json"]) == 0
        header, row, *_ = openpyxl.load_workbook(tmp_path / "o.xlsx")[sheet].values
        return dict(zip(header, row, strict=True)), json.loads(capsys.readouterr().out)

    row, record = first_row(["study", path], "Summary")
    for name in ("mse", "mse_mcse", "coverage"):
        assert row[name] == pytest.approx(record["summary"][0][name], rel=1e-14)
    row, record = first_row(["plan", "--model", path, "--replications", "200"], "Precision")
    assert row["sd"] == pytest.approx(record["quantities"][0]["sd"], rel=1e-14)
    row, _ = first_row(["plan", "--reliability", "0.95", "--prob", "0.9"], "Demonstration")
    assert row["units"] == 45


@pytest.mark.parametrize("name", ["o.csv", "o.xlsx"])
def test_a_simulated_group_stays_text_and_is_read_back_whole(tmp_path, name):
    (path := tmp_path / "a.toml").write_text(
        'family = "normal"\ntruth = { mu = -3, sigma = 1 }\nseed = 1\n[plan]\ncolumn = "lot"\n'
        'plans = { "=1+1" = { units = 3 }, "-a" = { units = 4, failures = 2 } }'
    )
    assert main(["simulate", "--model", str(path), "--output", str(tmp_path / name)]) == 0
    plan = kb.plans.separate("lot", {"=1+1": kb.plans.complete(3), "-a": kb.plans.type2(4, 2)})
    expected = plan.simulate("normal", mu=-3, sigma=1, seed=1)
    sample = kb.read(tmp_path / name, columns=["lot"])
    assert sample.columns["lot"].tolist() == expected.columns["lot"].tolist()
    assert sample.time == pytest.approx(expected.time, rel=1e-15)
    assert name == "o.xlsx" or ",=" not in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    "plan",
    [
        'file.steps = "volts=1,40:3"\nplan = { units = 30, failures = 25 }',
        'plan = { column = "volts", plans = { 1 = { units = 15 }, "2.5" = { units = 15 } } }',
    ],
)
def test_one_file_with_a_stress_serves_every_command(plan, tmp_path, capsys):
    (path := tmp_path / "a.toml").write_text(
        'family = "exponential"\nstress = "power(volts,1)"\nmethods = "mle"\nkind = "wald"\n'
        'quantities = "slope_volts"\nseed = 1\nreplications = 100\n'
        f"truth = {{ rate = 0.01, slope_volts = -1 }}\n{plan}"
    )

    def record(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert main(["simulate", "--model", str(path), "--output", str(tmp_path / "a.csv")]) == 0
    sd = record("plan", "--model", path, "--replications", 300)["quantities"][0]["sd"]
    assert (
        abs(record("analyze", tmp_path / "a.csv", "--model", path)["estimates"][0]["value"] + 1)
        < 4 * sd
    )
    [row] = record("study", path)["summary"]
    assert abs(row["rmse"] - sd) < 0.05 * sd + 4 * row["rmse_mcse"]
