//! The list of commands by task, shell completions and the man pages.

use std::{
    io::{self, Write},
    path::Path,
};

use anyhow::{Context as _, Result};
use clap::Command;
use clap_complete::Shell;

const TASKS: [(&str, &[&str]); 8] = [
    ("Set up and run", &["init", "check", "serve", "doctor", "health"]),
    ("Try it without an account", &["demo", "sandbox", "send"]),
    ("Look things up", &["status", "payments", "orders", "addresses", "withdrawals", "verify"]),
    ("Decide on a payment or an order", &["release", "close", "cancel"]),
    ("Get events to a handler", &["retry", "replay", "discard"]),
    ("Recover what CoinPayments sent, or failed to", &["reconcile", "recheck", "reread"]),
    ("Call CoinPayments", &["api", "v2"]),
    ("Maintain", &["backup", "migrate", "copy", "secret", "completions"]),
];

/// clap has headings for options only, so the commands are written into the help's template.
pub(super) fn by_task(program: Command) -> Command {
    let heading = *program.get_styles().get_header();
    let literal = *program.get_styles().get_literal();
    let mut list = String::new();
    for (task, names) in TASKS {
        list += &format!("{heading}{task}:{heading:#}\n");
        for command in names.iter().filter_map(|name| program.find_subcommand(name)) {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            list += &format!("  {literal}{:<12}{literal:#} {about}\n", command.get_name());
        }
        list += "\n";
    }
    program.mut_subcommands(unwrapped_examples).help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{list}{heading}Options:{heading:#}\n{{options}}{{after-help}}"
    ))
}

/// clap would wrap a long example into two commands. It leaves the template's own text alone.
fn unwrapped_examples(command: Command) -> Command {
    let Some(examples) = command.get_after_help().map(ToString::to_string) else { return command };
    command.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{{all-args}}\n\n{examples}"
    ))
}

pub(super) fn completions(mut program: Command, shell: Shell) -> Result<()> {
    // clap_complete panics when its reader has gone.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut program, "coinhook", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub(super) fn manual(program: Command, folder: &Path) -> Result<()> {
    clap_mangen::generate_to(program, folder)
        .with_context(|| format!("cannot write into {}", folder.display()))
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn each_example_is_one_command_that_parses_however_narrow_the_terminal() {
        let mut program = by_task(crate::cli::Cli::command()).term_width(40);
        program.build();
        let commands =
            program.get_subcommands().filter(|command| command.get_after_help().is_some());
        for command in commands {
            let help = command.clone().render_long_help().to_string();
            let examples = help.rsplit("Example").next().unwrap_or_default().lines().skip(1);
            assert!(examples.clone().count() > 0, "{help}");
            for example in examples {
                // Every second piece is in single quotes, and is one word.
                let pieces =
                    example.split(" > ").next().unwrap_or_default().split('\'').enumerate();
                let words = pieces.flat_map(|(place, piece)| match place % 2 {
                    0 => piece.split_whitespace().collect(),
                    _ => vec![piece],
                });
                let parsed = program.clone().try_get_matches_from(words);
                assert!(example.starts_with("  coinhook ") && parsed.is_ok(), "{example}");
            }
        }
    }

    #[test]
    fn each_command_is_under_one_task() {
        let program = crate::cli::Cli::command();
        let shown = program.get_subcommands().filter(|command| !command.is_hide_set());
        let mut shown: Vec<_> = shown.map(Command::get_name).collect();
        let mut listed = TASKS.map(|(_, names)| names).concat();
        shown.sort_unstable();
        listed.sort_unstable();
        assert_eq!(listed, shown);
    }
}
