//! Answers, and the library's ways of showing them.

use std::path::PathBuf;

use kronmark::report::{self, Printer};
use pyo3::prelude::*;

use crate::errors::{OrRaise, exception};

#[pyclass(frozen, module = "kronmark._native")]
pub struct Point(pub kronmark::Point);

#[pymethods]
impl Point {
    fn swept(&self) -> Vec<(String, f64)> {
        self.0.swept.clone()
    }

    fn failures(&self, py: Python<'_>) -> Vec<PyErr> {
        let failures = self.0.failures();
        failures.iter().map(|error| exception(py, error)).collect()
    }

    /// Fails if writing to `path` would replace a file that the point was computed from.
    fn check_output(&self, py: Python<'_>, role: &str, path: PathBuf) -> PyResult<()> {
        self.0.files().add_output(role, path).or_raise(py)
    }

    /// One for each result.
    fn errors(&self, py: Python<'_>) -> Vec<Option<PyErr>> {
        let errors = self.0.answer.results.iter().map(|outcome| &outcome.error);
        errors.map(|it| Some(exception(py, it.as_ref()?))).collect()
    }
}

fn unwrapped(points: &[PyRef<'_, Point>]) -> Vec<kronmark::Point> {
    points.iter().map(|point| point.0.clone()).collect()
}

#[pyfunction]
pub fn render(points: Vec<PyRef<'_, Point>>, form: &str) -> String {
    let mut printer = match form {
        "json" => Printer::json(),
        "csv" => Printer::csv(),
        _ => Printer::table(),
    };
    points.iter().map(|point| printer.print(&point.0)).collect()
}

#[pyfunction]
pub fn html_tables(points: Vec<PyRef<'_, Point>>) -> String {
    report::html_tables(&unwrapped(&points))
}

#[pyfunction]
pub fn plot(py: Python<'_>, points: Vec<PyRef<'_, Point>>) -> PyResult<String> {
    report::plot(&unwrapped(&points)).or_raise(py)
}

#[pyfunction]
pub fn page(py: Python<'_>, points: Vec<PyRef<'_, Point>>, command: &str) -> PyResult<String> {
    let points = unwrapped(&points);
    py.detach(|| report::page(&points, command)).or_raise(py)
}
