//! Running a program for an event or an alert: no shell, and none of our environment but `PATH`.

use std::{
    env,
    fs::File,
    io::{Seek, Write},
    process::Stdio,
    time::Duration,
};

use derive_more::Display;
use tokio::io::{self, AsyncRead, AsyncReadExt};

use super::outcome::{MAX_REPLY, Outcome};
use crate::{payment::Event, values::Json};

/// A child of the program can keep its pipes open for ever, so they get only this long after it.
const OUTPUT_TIMEOUT: Duration = Duration::from_millis(100);

/// It is shown without its arguments, which can be secret.
#[derive(Clone, Display)]
#[display("command {program}")]
pub(crate) struct Command {
    pub program: String,
    pub arguments: Vec<String>,
}

impl Command {
    /// From a program and its arguments. `None` if there are no words.
    pub(crate) fn new(words: &[String]) -> Option<Self> {
        let (program, arguments) = words.split_first()?;
        Some(Self { program: program.clone(), arguments: arguments.to_vec() })
    }

    pub(super) async fn deliver(&self, event: &Event) -> Outcome {
        let variables = [("EVENT_ID", event.id.clone()), ("EVENT_TYPE", event.event_type())];
        self.run(&Json::of(event), &variables).await
    }

    /// Dropping the future kills the program's whole process group.
    pub(crate) async fn run(&self, json: &Json, variables: &[(&str, String)]) -> Outcome {
        self.try_run(json, variables).await.unwrap_or_else(Outcome::failed)
    }

    async fn try_run(&self, json: &Json, variables: &[(&str, String)]) -> Result<Outcome, String> {
        let input = input(json).map_err(|error| format!("cannot write its input: {error}"))?;
        let mut command = tokio::process::Command::new(&self.program);
        command
            .args(&self.arguments)
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)));
        command.envs(variables.iter().cloned());
        command.stdin(input).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        #[cfg(unix)]
        command.process_group(0);
        let mut child =
            command.spawn().map_err(|error| format!("cannot start {}: {error}", self.program))?;
        // `None` once the program has ended by itself.
        let mut leader = scopeguard::guard(child.id(), kill_group);

        let stdout = child.stdout.take();
        let stderr = child.stderr.take();
        let mut output = Vec::new();
        let mut errors = Vec::new();
        let exit = {
            let pipes = async {
                tokio::join!(keep_start(stdout, &mut output), keep_start(stderr, &mut errors))
            };
            tokio::pin!(pipes);
            tokio::select! {
                _ = &mut pipes => child.wait().await,
                exit = child.wait() => {
                    *leader = None;
                    tokio::time::timeout(OUTPUT_TIMEOUT, pipes).await.ok();
                    exit
                }
            }
        };
        *leader = None;
        let exit = exit.map_err(|error| error.to_string())?;
        Ok(Outcome {
            succeeded: exit.success(),
            summary: exit.to_string(),
            reply: [errors, output].concat(),
            ..Outcome::default()
        })
    }
}

/// The whole input in a file without a name. Unlike a pipe, that is complete before the program
/// starts, so one that outlives a crash of ours does not read half an event.
fn input(json: &Json) -> io::Result<File> {
    let mut file = nameless_file()?;
    file.write_all(format!("{json}\n").as_bytes())?;
    file.rewind()?;
    Ok(file)
}

/// In memory, so it needs no writable folder and leaves no buyer's text on a disk.
#[cfg(target_os = "linux")]
fn nameless_file() -> io::Result<File> {
    Ok(rustix::fs::memfd_create("event", rustix::fs::MemfdFlags::CLOEXEC)?.into())
}

#[cfg(not(target_os = "linux"))]
fn nameless_file() -> io::Result<File> {
    tempfile::tempfile()
}

/// Keeps the start of a pipe and drains the rest, so that the program never blocks on it.
async fn keep_start(pipe: Option<impl AsyncRead + Unpin>, start: &mut Vec<u8>) -> Option<u64> {
    let mut pipe = pipe?;
    (&mut pipe).take(MAX_REPLY as u64).read_to_end(start).await.ok()?;
    io::copy(&mut pipe, &mut io::sink()).await.ok()
}

/// Kills a process group when an attempt is abandoned, as at its timeout.
#[cfg_attr(not(unix), expect(unused_variables))]
fn kill_group(leader: Option<u32>) {
    #[cfg(unix)]
    if let Some(leader) = leader.and_then(|id| rustix::process::Pid::from_raw(id.try_into().ok()?))
    {
        // It fails only if the group has just ended.
        rustix::process::kill_process_group(leader, rustix::process::Signal::KILL).ok();
    }
}
