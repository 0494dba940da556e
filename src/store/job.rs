//! One caller's part of a shared transaction.

use tokio::sync::oneshot;

use super::{Ledger, Result, StoreError, Wanted};

pub(super) trait Job: Send {
    fn wanted(&self) -> Option<&Wanted>;
    fn is_abandoned(&self) -> bool;
    fn run(&mut self, ledger: &mut Ledger<'_>) -> Result<()>;
    fn finish(self: Box<Self>, commit: Result<()>);
}

/// A job, and where its output arrives once it is committed.
pub(super) fn new<T: Send + 'static>(
    wanted: Option<Wanted>,
    work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
) -> (Box<dyn Job>, oneshot::Receiver<Result<T>>) {
    let (reply, answer) = oneshot::channel();
    (Box::new(Work { wanted, work, output: None, reply }), answer)
}

/// A job that is done although nobody waits for it.
pub(super) struct Unattended<F>(pub F);

impl<F: Fn(&mut Ledger<'_>) -> Result<()> + Send> Job for Unattended<F> {
    fn wanted(&self) -> Option<&Wanted> {
        None
    }

    fn is_abandoned(&self) -> bool {
        false
    }

    fn run(&mut self, ledger: &mut Ledger<'_>) -> Result<()> {
        self.0(ledger)
    }

    fn finish(self: Box<Self>, _: Result<()>) {}
}

struct Work<F, T> {
    wanted: Option<Wanted>,
    work: F,
    output: Option<T>,
    reply: oneshot::Sender<Result<T>>,
}

impl<F: Fn(&mut Ledger<'_>) -> Result<T> + Send, T: Send> Job for Work<F, T> {
    fn wanted(&self) -> Option<&Wanted> {
        self.wanted.as_ref()
    }

    fn is_abandoned(&self) -> bool {
        self.reply.is_closed()
    }

    fn run(&mut self, ledger: &mut Ledger<'_>) -> Result<()> {
        self.output = Some((self.work)(ledger)?);
        Ok(())
    }

    fn finish(self: Box<Self>, commit: Result<()>) {
        let Self { output, reply, .. } = *self;
        // The caller may have given up.
        reply.send(commit.and(output.ok_or(StoreError::Stopped))).ok();
    }
}
