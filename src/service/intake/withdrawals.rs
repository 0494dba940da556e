//! Recording what the service itself knows of a withdrawal: its request, and its call's outcome.

use super::{
    Emitted, Recorder,
    claims::{change, is_doubted},
    reading::digest_of,
};
use crate::service::{
    rules::{Effect, Key, Outcome, WithdrawalRecord},
    store::{Body, Format, Ledger, Notification, Result},
};
use crate::{payment::Source, values::Json};

impl Recorder {
    /// Saves a record with what the service itself has learnt, and notes that in its timeline.
    /// `reply` is CoinPayments' reply to the call, with the key of the id in it.
    pub(crate) fn save_withdrawal(
        &self,
        ledger: &mut Ledger<'_>,
        record: WithdrawalRecord,
        outcome: Option<Outcome>,
        source: Source,
        reply: Option<(&Key, &Json)>,
    ) -> Result<Option<Emitted>> {
        let is_request = outcome.is_none();
        // A notification may have overtaken the reply.
        let twin = match reply {
            Some((key, _)) if !record.is_shown && is_doubted(ledger, key)? => Some(key),
            _ => None,
        };
        let (known, decision) = change(ledger, record, twin, source, |change, _| {
            outcome.into_iter().for_each(|outcome| change.conclude(outcome));
        })?;
        let effect = if is_request { Effect::Requested } else { Effect::Applied };
        let note = decision.next.facts.status.code.clone().filter(|_| !is_request);
        let id = ledger.next_notification_id()?;
        let applied = self.save(ledger, known.as_ref(), decision, id)?;
        let bytes = reply.map_or("{}", |(_, reply)| reply.as_str()).as_bytes();
        ledger.add_notification(Notification {
            id,
            payment: Some(applied.payment),
            body: Body { format: Format::Api, bytes: Some(bytes.to_vec().into()) },
            digest: digest_of(bytes),
            effect,
            note,
            route: None,
        });
        Ok(applied.event)
    }
}
