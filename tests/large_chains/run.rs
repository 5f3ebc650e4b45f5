//! Puts a question to the binary, and judges the answer.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

/// The default.
const TOLERANCE: f64 = 1e-6;

/// A model with the one parameter `theta`, which is 1.
pub struct Case {
    pub model: String,
    pub states: usize,
    pub arguments: Vec<String>,
    /// The first results, as a function of the parameter.
    pub exact: Box<dyn Fn(f64) -> Vec<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extra {
    Nothing,
    Derivative,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Proved,
    Estimated,
    Refused(String),
    Wrong(String),
}

impl Case {
    pub fn run(&self, extra: Extra, seconds: Option<u32>) -> Verdict {
        let binary = std::env::var("KRONMARK");
        let mut command = Command::new(binary.as_deref().unwrap_or(env!("CARGO_BIN_EXE_kronmark")));
        command
            .args(&self.arguments)
            .args(["-", "--json", "--reduce=none"]);
        command.args(seconds.map(|seconds| format!("--timeout={seconds}")));
        command.args(match extra {
            Extra::Nothing => None,
            Extra::Derivative => Some("--sensitivity"),
        });
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child
            .stdin
            .take()
            .unwrap()
            .write_all(self.model.as_bytes())
            .unwrap();
        let output = child.wait_with_output().unwrap();
        if !output.status.success() {
            let message = String::from_utf8_lossy(&output.stderr);
            return Verdict::Refused(message.lines().next().unwrap_or_default().into());
        }
        let answer = serde_json::from_slice(&output.stdout).unwrap();
        self.judge(&answer, extra).unwrap_or_else(Verdict::Wrong)
    }

    fn judge(&self, answer: &Value, extra: Extra) -> Result<Verdict, String> {
        let mut verdict = Verdict::Proved;
        let close = |found: &Value, exact: f64, size: f64| match found.as_f64() {
            Some(found) if (found - exact).abs() <= TOLERANCE * size => Ok(()),
            _ => Err(format!("{found} for {exact:e}")),
        };
        let derivatives = (extra == Extra::Derivative).then(|| self.derivatives());
        for (at, exact) in (self.exact)(1.0).into_iter().enumerate() {
            let result = &answer["results"][at];
            close(&result["value"], exact, exact)?;
            if let Some(derivatives) = &derivatives {
                let size = derivatives[at].abs().max(exact);
                close(&result["sensitivity"]["theta"], derivatives[at], size)?;
            }
            if result["evidence"] == "estimated" {
                verdict = Verdict::Estimated;
                continue;
            }
            // The closed form is rounded too.
            let [low, high] = [0, 1].map(|end| result["bounds"][end].as_f64().unwrap_or(f64::NAN));
            let holds = low <= exact * (1.0 + 1e-11) && exact * (1.0 - 1e-11) <= high;
            if !(holds && high - low <= TOLERANCE * exact) {
                return Err(format!("{} around {exact:e}", result["bounds"]));
            }
        }
        Ok(verdict)
    }

    /// By the five-point formula on the closed form.
    fn derivatives(&self) -> Vec<f64> {
        const STEP: f64 = 3e-5;
        let [a, b, c, d] = [-2.0, -1.0, 1.0, 2.0].map(|at| (self.exact)(1.0 + at * STEP));
        let of = |at: usize| (a[at] - d[at] + 8.0 * (c[at] - b[at])) / (12.0 * STEP);
        (0..a.len()).map(of).collect()
    }
}
