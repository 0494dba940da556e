//! The duty of a container's first process: reaping what command handlers leave behind.
//!
//! The service cannot do that itself, since waiting for any child would also take the exit
//! statuses of its commands. So it runs as this process's child.

use std::{env, io, os::unix::process::CommandExt, process::Command};

use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process, wait};
use tokio::signal::unix::{SignalKind, signal};

pub(super) fn is_first_process() -> bool {
    getpid().is_init()
}

/// Runs this command line again, passes signals on to it, and gives its exit code.
pub(super) async fn supervise() -> io::Result<i32> {
    let mut ended = signal(SignalKind::child())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    // Without /proc, the program is found as it was the first time.
    let program =
        env::current_exe().or_else(|error| env::args_os().next().map(Into::into).ok_or(error))?;
    // In a group of its own, or a terminal's Ctrl-C would reach it twice.
    let service = Command::new(program).args(env::args_os().skip(1)).process_group(0).spawn()?;
    let service = Pid::from_child(&service);
    loop {
        while let Some((pid, status)) = wait(WaitOptions::NOHANG)? {
            if pid == service {
                let killed = status.terminating_signal().map(|signal| 128 + signal);
                return Ok(status.exit_status().or(killed).unwrap_or(1));
            }
        }
        let signal = tokio::select! {
            _ = ended.recv() => continue,
            _ = terminate.recv() => Signal::TERM,
            _ = interrupt.recv() => Signal::INT,
            _ = hangup.recv() => Signal::HUP,
        };
        kill_process(service, signal)?;
    }
}
