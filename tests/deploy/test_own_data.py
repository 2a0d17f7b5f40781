"""What an owner's own data must have in common with the problem that was split."""

import json

import pytest

import peeropt
from peeropt import Agent, Coupling, InputError, Problem, Quadratic
from peeropt.deploy.admission import admit
from peeropt.deploy.folders.agent import read_agent
from peeropt.deploy.folders.common import fresh_folder
from peeropt.deploy.split import Keys, split
from peeropt.experiments.setup import prepare_file
from support.companies import STAND_IN, company, stand_in
from support.simulated_services import SimulatedServices


def write(path, problem):
    path.write_text(json.dumps(problem.to_dict()))
    return path


def split_problem(folder, problem):
    with fresh_folder(folder / "run"):
        split(prepare_file(write(folder / "problem.json", problem), {}), folder / "run", Keys(keep_authority=True))
    return folder / "run"


def plant(name, **rows):
    coupling = Coupling([[each] for each in rows.values()], [5] * len(rows), list(rows)) if rows else None
    return Agent(name, 1, [Quadratic([[2]], [0])], coupling=coupling)


def alone(agent, unit=""):
    return Problem("coupled", [agent], unit=unit)


@pytest.fixture
def plants(tmp_path):
    agents = [plant("a", power=1, heat=1), plant("b", power=1, heat=2), plant("c", power=1, heat=0)]
    return split_problem(tmp_path, Problem("coupled", agents, unit="MW"))


def declare(folder, line):
    (folder / "agent.toml").write_text(f"{line}\n{(folder / 'agent.toml').read_text()}")


def test_a_company_may_not_leave_out_a_tie_unless_it_says_so(tmp_path):
    run, partial = split_problem(tmp_path, stand_in()), company("B", rename={"BC": None})
    with pytest.raises(InputError, match=r"no part in the row\(s\) 'BC'") as refusal:
        read_agent(run / "agents/B", partial)
    # Stated by place, as a part of the whole problem, the tie's rows are there but empty.
    whole = Problem("coupled", [company("A", STAND_IN), company("C", STAND_IN), partial])
    with pytest.raises(InputError, match=r"no part in the row\(s\) 'BC'"):
        read_agent(run / "agents/B", whole.subset([2]))
    assert 'without_rows = ["BC"]' in str(refusal.value)
    declare(run / "agents/B", 'without_rows = ["BC"]')
    assert read_agent(run / "agents/B", partial).problem.rows == 12


def test_the_companies_reach_their_optimum_with_their_own_data(tmp_path):
    services = SimulatedServices(split_problem(tmp_path, stand_in()))
    services.start_coordinator()
    for name in "ABC":
        services.start(name, company(name))
    with pytest.raises(InputError, match="'BC'"):
        services.served["B"].update(company("B", rename={"BC": None}))
    stage = services.settle()
    assert (stage.status, stage.objective) == ("converged", pytest.approx(65_695.55, rel=1e-4))


@pytest.mark.parametrize("early_release", [False, True])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (plant("a", power=1), "no part in the row.* 'heat'"),
        (plant("a", Power=1, Heat=1), "'Power' is not known"),
    ],
)
def test_rows_that_are_left_out_are_refused_from_files_and_programs(plants, data, message, early_release):
    folder = plants / "agents/a"
    if early_release:
        rows = json.loads((folder / "rows.json").read_text())
        (folder / "rows.json").write_text(json.dumps({key: rows[key] for key in rows if key != "agreed"}))
    for given in (data, alone(data)):
        with pytest.raises(InputError, match=message):
            read_agent(folder, given)
    write(folder / "problem.json", alone(data))
    with pytest.raises(InputError, match=f"problem.json.*{message}"):
        read_agent(folder)


def test_an_agent_without_any_coupling_is_refused(plants):
    with pytest.raises(InputError, match=r'without_rows = \["power", "heat"\]'):
        read_agent(plants / "agents/a", plant("a"))


def test_a_row_of_zeros_is_stated_if_it_is_named_and_need_not_be_if_it_was_empty(plants):
    assert read_agent(plants / "agents/c", plant("c", power=1)).problem.target.tolist() == [5, 0]
    read_agent(plants / "agents/a", plant("a", power=1, heat=0)).keep_data()
    assert read_agent(plants / "agents/a").stated.agents[0].coupling.A.tolist() == [[1], [0]]


def test_without_rows_must_name_rows(plants):
    declare(plants / "agents/a", 'without_rows = ["haet"]')
    with pytest.raises(InputError, match=r"without_rows.*'haet'.*heat"):
        read_agent(plants / "agents/a")


def test_a_newcomer_has_agreed_to_the_rows_with_which_it_was_admitted(plants, tmp_path):
    bare = admit(plants, "d", None, None, [])
    assert read_agent(bare, plant("d", heat=1)).problem.target.tolist() == [0, 5]
    folder = admit(plants, "e", None, write(tmp_path / "e.json", alone(plant("e", power=1))), [])
    assert read_agent(folder).problem.target.tolist() == [5, 0]
    with pytest.raises(InputError, match=r"no part in the row\(s\) 'power'"):
        read_agent(folder, plant("e", heat=1))


def test_data_in_another_unit_is_refused_however_it_comes(plants, tmp_path):
    def in_kilowatts(name):
        return alone(plant(name, power=1, heat=1), "kW")

    folder, refused = plants / "agents/a", pytest.raises(InputError, match="its unit is 'kW', and the run's is 'MW'")
    with refused:
        read_agent(folder, in_kilowatts("a"))
    write(folder / "problem.json", in_kilowatts("a"))
    with refused:
        read_agent(folder)
    with refused:
        admit(plants, "d", None, write(tmp_path / "d.json", in_kilowatts("d")), [])
    with refused:
        peeropt.solve(tmp_path / "problem.json", changes=[{"problem": in_kilowatts("a")}], runtime="sim")
    write(folder / "problem.json", alone(plant("a", power=3, heat=1)))
    assert read_agent(folder).stated.agents[0].coupling.A.tolist() == [[3], [1]]


def test_a_folder_that_names_no_unit_holds_new_data_to_that_of_the_old(plants):
    folder = plants / "agents/a"
    (folder / "agent.toml").write_text((folder / "agent.toml").read_text().replace('unit = "MW"', ""))
    with pytest.raises(InputError, match="its unit is 'kW'"):
        read_agent(folder, alone(plant("a", power=1, heat=1), "kW"))
