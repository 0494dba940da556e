//! Noting that a person has dealt with a payment.

use derive_more::Deref;

use super::{Core, Recorder};
use crate::payment::Kind;
use crate::service::{
    error::{Error, Result},
    rules::{CloseOutcome, Decision, Key, Snapshot, Standing, Step},
    store::{Actor, CachedRows, Concerning, Delivery, Intervened, Wanted},
};

const MAX_NOTE_CHARS: usize = 1000;

/// What an operator has done about a payment.
#[derive(Debug, Clone, Deref)]
pub(crate) struct Note(pub(super) String);

impl Note {
    pub(crate) fn new(text: &str) -> Result<Self> {
        let text = text.trim();
        if !(1..=MAX_NOTE_CHARS).contains(&text.chars().count()) {
            return Err(Error::Invalid(format!(
                "`note` must say in 1 to {MAX_NOTE_CHARS} characters what was done, such as \"refunded\""
            )));
        }
        Ok(Self(text.to_owned()))
    }
}

impl Core {
    /// Closes a payment, and discards its deliveries. Gives whether an attempt at one of them is
    /// under way, which nothing can call back.
    pub(crate) async fn close(
        &self,
        key: Key,
        note: Note,
        outcome: Option<CloseOutcome>,
        by: Actor,
    ) -> Result<bool> {
        let wanted = Wanted::payment(&key);
        let check = move |_: &Recorder, rows: &mut CachedRows<'_>| {
            let known = rows.payment(&key)?.filter(|it| it.snapshot.standing != Standing::Payout);
            known.map(|known| check(&known.snapshot, outcome).map(|()| known.clone())).transpose()
        };
        let closing = self.update_or_refuse(wanted, check, move |recorder, ledger, known| {
            let Some(known) = known else { return Ok(false) };
            let mut payment = known.snapshot.clone();
            payment.close(&note.0, outcome);
            let could_ship =
                |it: &Delivery| payment.is_closed() && !payment.outlasts_close(it.payment_state);
            let discarded =
                recorder.roster.routing_in(ledger)?.discard(ledger, known.id, could_ship)?;
            recorder.apply(ledger, &known, Step::Decided(Decision::quiet(payment)))?;

            let text =
                outcome.map_or(note.0.clone(), |outcome| format!("{} (as {outcome})", note.0));
            ledger.add_intervention(
                Concerning::Payment(known.id),
                Intervened::Closed,
                &by,
                Some(&text),
            )?;
            Ok(discarded.iter().any(|delivery| delivery.is_under_way(ledger.now)))
        });
        closing.await
    }
}

fn check(payment: &Snapshot, outcome: Option<CloseOutcome>) -> Result<()> {
    if payment.is_open_withdrawal() {
        return Err(Error::Conflict(
            "this withdrawal has not ended, and your site waits for its end; \
             `coinhook withdrawals --help` shows how to fail or identify it"
                .into(),
        ));
    }
    if outcome.is_some() && matches!(payment.key.kind, Kind::Withdrawal | Kind::Other) {
        return Err(Error::Invalid(
            "`outcome` is only for money that has come in; leave it out".into(),
        ));
    }
    Ok(())
}
