//! Follows `docs/tutorial.md` as a reader would.

use std::{fs, path::Path, process::Command};

use crate::{program, workspace};

/// A block of commands, and what the page shows of their output.
pub struct Step {
    pub commands: String,
    shown: String,
}

/// The steps of the part whose heading begins so.
pub fn steps(heading: &str) -> Vec<Step> {
    let page = fs::read_to_string(workspace().join("docs/tutorial.md")).expect("the page is there");
    let part = page.split("\n## ").find(|part| part.starts_with(heading)).expect("the page has the part");
    let mut steps: Vec<Step> = Vec::new();
    for (language, text) in part.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        match (language, steps.last_mut()) {
            ("sh", _) => steps.push(Step { commands: text.into(), shown: String::new() }),
            ("text", Some(step)) => step.shown = text.into(),
            _ => {}
        }
    }
    steps
}

/// A shell in `folder` that has this build's `terrace`, and stops at the first command that fails.
pub fn shell(commands: &str, folder: &Path) -> Command {
    let programs = program("terrace").with_file_name("");
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap_or_default());
    let mut shell = Command::new("bash");
    shell.args(["-ec", commands]).current_dir(folder).env("PATH", path).env_remove("TERRACE_ADDR");
    shell
}

/// Figures differ from run to run.
fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().filter(|word| !word.contains(|it: char| it.is_ascii_digit())).collect()
}

impl Step {
    /// A line that is only a number must be there as it is.
    #[track_caller]
    pub fn assert_shows(&self, output: &str) {
        for shown in self.shown.lines().filter(|line| !["", "…"].contains(&line.trim())) {
            let is_exact = shown.bytes().all(|it| it.is_ascii_digit());
            let is_like = |line: &str| if is_exact { line == shown } else { words(line) == words(shown) };
            assert!(output.lines().any(is_like), "{}\nprinted no {shown:?}, but:\n{output}", self.commands);
        }
    }

    #[track_caller]
    pub fn run(&self, mut shell: Command) -> String {
        let output = shell.output().expect("bash is there");
        let text = String::from_utf8_lossy(&[output.stdout, b"\n".into(), output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{}\nfailed with:\n{text}", self.commands);
        self.assert_shows(&text);
        text
    }
}
