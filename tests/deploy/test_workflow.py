"""The GitHub Actions workflow, as far as it can be judged without being run."""

import ast
import os
import re

from tests.deploy.files import ROOT, assert_fits_schema, read_yaml

WORKFLOW = ROOT / ".github/workflows/ci.yml"
(JOB,) = read_yaml(WORKFLOW)["jobs"].values()
REAL_DATA_FIXTURES = {"real_data", "fashion"}


def test_the_workflow_fits_the_schema_of_github():
    assert_fits_schema(WORKFLOW, "vendor.github-workflows")


def test_the_workflow_ends_by_running_the_projects_checks():
    assert JOB["steps"][-1] == {"run": ".ci/run"}
    assert os.access(ROOT / ".ci/run", os.X_OK)


def test_the_workflow_leaves_out_exactly_the_tests_that_need_real_data():
    keywords = re.findall(r"not (\w+)", JOB["env"]["PYTEST_ADDOPTS"])
    fixtures = {
        f"{path.name}::{node.name}": {argument.arg for argument in node.args.args}
        for path in ROOT.glob("tests/**/test_*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
    }
    left_out = {test for test in fixtures if any(keyword in test for keyword in keywords)}
    assert left_out == {test for test, names in fixtures.items() if names & REAL_DATA_FIXTURES}
