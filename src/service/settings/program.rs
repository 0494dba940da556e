//! Why a `command` would not start. Nothing is run to find out.

use std::{
    env,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use crate::service::delivery::command::Command;

/// Linux reads no more of a `#!` line.
const HEAD: u64 = 256;
const SHELLS: [&str; 4] = ["sh", "bash", "dash", "zsh"];
const OTHER_INTERPRETERS: [&str; 6] = ["php", "python", "python3", "node", "ruby", "perl"];

/// The first thing that is wrong, with its fix. Of the arguments, which can be secret, it names
/// only an interpreter's script.
pub(crate) fn fault(Command { program, arguments, .. }: &Command) -> Option<String> {
    let Some(path) = find(program) else { return Some(why_not_found(program)) };
    if which::which(&path).is_err() {
        return Some(format!("{program} is not executable; run `chmod +x` on it"));
    }
    let script = arguments.first().filter(|first| !first.starts_with('-'));
    let name = path.file_name()?.to_str()?;
    let is_shell = SHELLS.contains(&name);
    match script.filter(|_| is_shell || OTHER_INTERPRETERS.contains(&name)) {
        Some(script) if !Path::new(script).exists() => Some(missing(script)),
        Some(script) => (is_shell && has_crlf(&head(script.as_ref())?)).then(|| crlf(script)),
        None => first_line_fault(program, &head(&path)?),
    }
}

fn find(program: &str) -> Option<PathBuf> {
    if program.contains(std::path::is_separator) {
        return Some(PathBuf::from(program)).filter(|path| path.is_file());
    }
    which::which(program).ok()
}

fn why_not_found(program: &str) -> String {
    if Path::new(program).is_dir() {
        format!("{program} is a folder; name the program in it")
    } else if Path::new(program).is_file() {
        format!("{program} is looked for in PATH, not in the working folder; write \"./{program}\"")
    } else if let Some((first, _)) = program.split_once(char::is_whitespace) {
        format!(
            "no shell splits the command, so all of it is taken for the program's name; \
             write each word as an item of its own, as in [\"{first}\", \"...\"]"
        )
    } else if program.starts_with(['~', '$']) {
        format!("no shell expands {program}; write the whole path")
    } else if program.contains(std::path::is_separator) {
        missing(program)
    } else {
        format!("{program} is missing from PATH; install it, or write its whole path")
    }
}

fn first_line_fault(program: &str, head: &[u8]) -> Option<String> {
    let Some(line) = head.strip_prefix(b"#!") else {
        return match head {
            [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Some(format!(
                "{program} starts with a byte-order mark, which hides a #! line; save it as UTF-8 without one"
            )),
            // A compiled program.
            _ if head.contains(&0) => None,
            _ => Some(format!(
                "{program} has no #! line; start it with one, such as #!/bin/sh or #!/usr/bin/env php"
            )),
        };
    };
    if has_crlf(head) {
        return Some(crlf(program));
    }
    let line = String::from_utf8_lossy(line);
    let mut words = line.lines().next()?.split_whitespace();
    let interpreter = match words.next()? {
        env if env.ends_with("/env") && find(env).is_some() => {
            words.next().filter(|word| !word.starts_with('-'))?
        }
        interpreter => interpreter,
    };
    find(interpreter).is_none().then(|| {
        format!("the #! line of {program} names {interpreter}, which is missing; install it, or correct the line")
    })
}

fn missing(file: &str) -> String {
    match env::current_dir().ok().filter(|_| Path::new(file).is_relative()) {
        Some(folder) => format!(
            "{file} is missing from the working folder, {}; check the path",
            folder.display()
        ),
        None => format!("{file} is missing; check the path"),
    }
}

fn crlf(file: &str) -> String {
    format!("{file} has Windows line ends (CRLF); save it with LF, or run `dos2unix` on it")
}

fn has_crlf(head: &[u8]) -> bool {
    head.split(|&byte| byte == b'\n').next().is_some_and(|line| line.ends_with(b"\r"))
}

fn head(path: &Path) -> Option<Vec<u8>> {
    // Opening a pipe would block.
    let file = path.is_file().then(|| File::open(path))?.ok()?;
    let mut head = Vec::new();
    file.take(HEAD).read_to_end(&mut head).ok().map(|_| head)
}
