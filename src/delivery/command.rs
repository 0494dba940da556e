//! Running a program for an event: no shell, and none of our environment but `PATH`.

use std::{env, fmt, process::Stdio, time::Duration};

use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWriteExt};

use super::outcome::{MAX_REPLY, Outcome};
use crate::{payment::Event, values::Json};

/// A child of the program can keep its pipes open for ever, so they get only this long after it.
const OUTPUT_PATIENCE: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(crate) struct Command {
    pub program: String,
    pub arguments: Vec<String>,
}

impl Command {
    pub(super) async fn run(&self, event: &Event) -> Outcome {
        let mut command = tokio::process::Command::new(&self.program);
        command
            .args(&self.arguments)
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("EVENT_ID", &event.id).env("EVENT_TYPE", event.event_type());
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true);
        #[cfg(unix)]
        command.process_group(0);
        let mut child = match command.spawn() {
            Ok(child) => child,
            Err(error) => {
                return Outcome::failed(format!("cannot start {}: {error}", self.program));
            }
        };
        let mut group = KillGroup(child.id());

        let (stdin, stdout, stderr) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (mut output, mut errors) = (Vec::new(), Vec::new());
        let exit = {
            let feed = async {
                // A program is free not to read its input.
                stdin?.write_all(format!("{}\n", Json::of(event)).as_bytes()).await.ok()
            };
            let pipes = async {
                tokio::join!(feed, keep_start(stdout, &mut output), keep_start(stderr, &mut errors))
            };
            tokio::pin!(pipes);
            tokio::select! {
                _ = &mut pipes => child.wait().await,
                exit = child.wait() => {
                    group.0 = None;
                    tokio::time::timeout(OUTPUT_PATIENCE, pipes).await.ok();
                    exit
                }
            }
        };
        group.0 = None;
        match exit {
            Ok(exit) => Outcome {
                succeeded: exit.success(),
                summary: exit.to_string(),
                reply: [errors, output].concat(),
                retry_after: None,
            },
            Err(error) => Outcome::failed(error.to_string()),
        }
    }

    /// Whether the program is there to be run.
    #[cfg(feature = "cli")]
    pub(crate) fn is_runnable(&self) -> bool {
        let runnable = |path: &std::path::Path| {
            let Ok(file) = path.metadata() else { return false };
            #[cfg(unix)]
            if std::os::unix::fs::MetadataExt::mode(&file) & 0o111 == 0 {
                return false;
            }
            file.is_file()
        };
        if self.program.contains(std::path::is_separator) {
            return runnable(self.program.as_ref());
        }
        env::split_paths(&env::var_os("PATH").unwrap_or_default())
            .any(|folder| runnable(&folder.join(&self.program)))
    }
}

/// Keeps the start of a pipe and drains the rest, so that the program never blocks on it.
async fn keep_start(pipe: Option<impl AsyncRead + Unpin>, start: &mut Vec<u8>) -> Option<u64> {
    let mut pipe = pipe?;
    (&mut pipe).take(MAX_REPLY as u64).read_to_end(start).await.ok()?;
    io::copy(&mut pipe, &mut io::sink()).await.ok()
}

/// Kills a process group when an attempt is abandoned, as at its timeout.
struct KillGroup(Option<u32>);

impl Drop for KillGroup {
    fn drop(&mut self) {
        #[cfg(unix)]
        if let Some(leader) =
            self.0.and_then(|id| rustix::process::Pid::from_raw(id.try_into().ok()?))
        {
            // It fails only if the group has just ended.
            rustix::process::kill_process_group(leader, rustix::process::Signal::KILL).ok();
        }
    }
}

impl fmt::Display for Command {
    /// Without the arguments, which can be secret.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "command {}", self.program)
    }
}
