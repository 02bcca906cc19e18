//! Cargo builds a package's binary only for its integration tests. The suites in `e2e` rely on this one for that.

use std::{env, fs, process::Command};

#[test]
fn a_mistake_in_the_arguments_is_named() {
    for (arguments, names) in [
        ("get default", "<KEY>"),
        ("put default key value --ttl soon", "--time-to-live"),
        ("lock default key", "<COMMAND>"),
        ("lock default key --wait long -- true", "--wait"),
        ("promote shop", "<MEMBER>"),
        ("bench default --in-flight 0", "--in-flight"),
        ("bench default --value-size 8000000", "lower --in-flight"),
        ("status ../shop", "lower-case letters"),
        ("status --namespace retail", "<CLUSTER>"),
        ("top shop --kubeconfig missing.yaml", "missing.yaml"),
    ] {
        let output = Command::new(env!("CARGO_BIN_EXE_terrace")).args(arguments.split(' ')).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && error.contains(names), "{arguments}: {error}");
    }
}

#[test]
fn bash_completes_commands_and_options() {
    let script = r#"eval "$("$0" completions bash)"
        COMP_WORDS=(terrace declare-gone --lo) COMP_CWORD=2; _terrace terrace --lo declare-gone; echo "${COMPREPLY[@]}""#;
    let output = Command::new("bash").args(["-c", script, env!("CARGO_BIN_EXE_terrace")]).output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "--lose-data\n");
}

/// A line for the command and for each of its flags, and the same for the commands below it.
fn surface(command: &str) -> Vec<String> {
    let help = Command::new(env!("CARGO_BIN_EXE_terrace")).args(command.split(' ').skip(1)).arg("-h").output().unwrap();
    let help = String::from_utf8(help.stdout).unwrap();
    let section = |title| help.lines().skip_while(move |it| *it != title).skip(1).take_while(|it| !it.is_empty());
    let flags = section("Options:").flat_map(|line| line.split_whitespace().take_while(|word| word.starts_with('-')));
    let flags = flags.map(|flag| flag.trim_end_matches([',', '.'])).filter(|flag| !["-h", "--help"].contains(flag));
    let below = section("Commands:").filter_map(|line| line.split_whitespace().next()).filter(|&name| name != "help");
    let own = [command.to_owned()].into_iter().chain(flags.map(|flag| format!("{command} {flag}")));
    own.chain(below.flat_map(|name| surface(&format!("{command} {name}")))).collect()
}

#[test]
fn every_released_command_and_flag_is_still_there() {
    let (file, now) = (concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released.txt"), surface("terrace"));
    if env::var_os("FREEZE").is_some() {
        fs::write(file, now.join("\n") + "\n").unwrap();
    }
    let released = fs::read_to_string(file).unwrap();
    assert!(released.contains("terrace dev --port\n"));
    assert_eq!(Vec::from_iter(released.lines().filter(|line| !now.iter().any(|it| it == line))), [""; 0]);
}
