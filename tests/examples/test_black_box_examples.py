from examples import demo, step_by_step


def test_the_demo_reaches_the_known_optimum(capsys):
    result = demo.main()
    assert result.feasible and result.objective >= 121.1
    assert "known optimum    121.109" in capsys.readouterr().out


def test_the_four_steps_come_close_to_it_from_the_models_own_start():
    report = step_by_step.main()
    assert 120 < report.objective < 121.2 and max(report.violations.values(), default=0) < 0.01
