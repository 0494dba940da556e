//! Lifting holds, and reading stored notifications again.

use super::{Emitted, Error, Intake, Result};
use crate::{
    legacy::IpnType,
    payment::{Hold, Kind, Source, State, rules},
    store::{
        read::{notifications, payments::Listed},
        retention,
    },
};

const STEP: u32 = 50;

impl Intake {
    /// Completes a held payment on an operator's word. False if it had completed already.
    pub(crate) async fn release(
        &self,
        id: &str,
        kind: Option<Kind>,
        ipn_type: Option<&str>,
    ) -> Result<bool> {
        let types = || IpnType::PAYMENTS.iter().map(IpnType::as_str).collect::<Vec<_>>().join(", ");
        let ipn_type = ipn_type.map(IpnType::from);
        if ipn_type.as_ref().is_some_and(|given| given.kind() != Kind::Payment) {
            return Err(Error::Invalid(format!("the type must be one of: {}", types())));
        }
        let (key, rules) = (self.find(id, kind).await?.stored.snapshot.key(), self.rules.clone());
        let releasing = self.store.write(move |ledger| {
            let Some(known) = ledger.payment(&key)?.cloned() else { return Ok(Ok(None)) };
            let mut next = known.snapshot.clone();
            match next.payment.state {
                Some(State::Held) => {}
                Some(State::Completed) => return Ok(Ok(None)),
                state => {
                    let state = state.map_or("of an unknown type", State::as_str);
                    return Ok(Err(Error::Conflict(format!("only a held payment can be released, and this one is {state}"))));
                }
            }
            next.payment.source = Source::Operator;
            next.payment.r#type = next.payment.r#type.or(ipn_type.as_ref().map(ToString::to_string));
            if rules.routing.type_matters(&next.payment) {
                return Ok(Err(Error::Conflict(format!(
                    "a handler selects by IPN type, and this payment's is not known; release it with a type: {}",
                    types()
                ))));
            }
            let step = rules::judge(rules::unchanged(next), |_| None);
            Ok(Ok(rules.commit(ledger, Some(&known), step, known.notification)?.1))
        });
        let emitted = releasing.await??;
        Ok(emitted.inspect(|event| self.log_event(event)).is_some())
    }

    /// Reads a payment's webhook again, if it is held for a currency that may be known by now.
    pub(crate) async fn convert_again(&self, held: &Listed) -> Result<Option<Emitted>> {
        let waiting = held.stored.snapshot.payment.hold == Some(Hold::UnknownCurrency);
        let reading = self.reader.stored(&held.body).and_then(|incoming| incoming.reading.ok());
        let Some(seen) = reading.filter(|_| waiting) else { return Ok(None) };
        let (rules, id) = (self.rules.clone(), held.stored.notification);
        let (.., emitted) =
            self.store.write(move |ledger| rules.reapply(ledger, id, &seen)).await?;
        Ok(emitted.inspect(|event| self.log_event(event)))
    }

    /// Tries the unreadable notifications again, as after an upgrade. Counts those that can be read now.
    pub(crate) async fn reread(&self, dry_run: bool) -> Result<u64> {
        let (mut readable, mut after) = (0, 0);
        loop {
            let page = self
                .store
                .read(move |mut db| notifications::unreadable_after(&mut db, after, STEP))
                .await?;
            let Some(last) = page.last() else { return Ok(readable) };
            after = last.id;
            for stored in page {
                let Some(incoming) = self.reader.stored(&stored.body) else { continue };
                let Ok(seen) = incoming.reading else { continue };
                readable += 1;
                if dry_run {
                    continue;
                }
                let rules = self.rules.clone();
                let applying = self.store.write(move |ledger| {
                    if !notifications::is_unreadable(&mut ledger.db()?, stored.id)? {
                        return Ok(None);
                    }
                    let (payment, effect, emitted) = rules.reapply(ledger, stored.id, &seen)?;
                    ledger.attach_notification(
                        stored.id,
                        payment,
                        effect,
                        seen.payment.status.as_deref(),
                    )?;
                    // Retention may have passed it by while it was unreadable.
                    retention::postpone(ledger, &[], &[payment])?;
                    Ok(emitted)
                });
                applying.await?.inspect(|event| self.log_event(event));
            }
        }
    }
}
