//! Everything that has happened to one payment.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::service::{
    error::{Error, Result},
    observe::legacy::ipn_url,
    operations::{Instance, Trouble},
    rules::{
        Binding, Checks, CloseOutcome, Concern, Effect, Owner, PaymentProgress, Snapshot, Standing,
        plain_id,
    },
    store::{
        Format, Intervention, StoredEvent, StoredPayment, deliveries, events, interventions,
        notifications, orders,
        troubles::{self, Undelivered},
    },
};
use crate::{
    payment::{Action, Event, Hold, Kind, OrderStanding, Payment},
    values::Json,
};

/// The most entries in each list of a history. A real payment has about a dozen.
const MAX_ENTRIES: u32 = 1000;

pub(in crate::service::operations) const PAYOUT: &str =
    "the payout of an invoice, which has reported this money";

/// A payment with all that led to it, oldest first. Its `order` has the order's terms as well.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct History {
    #[serde(flatten)]
    pub payment: Payment,
    pub created_at: Timestamp,
    pub email: Option<String>,
    /// Whether it waits for a person to release or close it.
    pub needs_attention: bool,
    /// Why it is held, and what lifts the hold.
    pub advice: Option<String>,
    /// The part of `advice` that is about the hold itself.
    #[serde(skip)]
    pub hold_advice: Option<String>,
    /// The checks that it fails beside its hold.
    #[serde(skip)]
    other_holds: BTreeSet<Hold>,
    /// The note with which it was closed.
    pub closed: Option<String>,
    /// How the person who closed it has dealt with it.
    pub outcome: Option<CloseOutcome>,
    #[serde(skip)]
    pub progress: PaymentProgress,
    /// Whether a handler takes its completion.
    #[serde(skip)]
    pub has_handler: bool,
    #[serde(skip)]
    pub is_paused: bool,
    /// False for an invoice's payout, and for a withdrawal of ours that has not ended.
    #[serde(skip)]
    pub can_be_closed: bool,
    /// Whether it cannot be released without an IPN type.
    #[serde(skip)]
    pub needs_type: bool,
    /// Whether it cannot be released without a customer.
    #[serde(skip)]
    pub lacks_customer: bool,
    /// Its own trouble, which closing it clears.
    #[serde(skip)]
    pub trouble: Option<Trouble>,
    #[serde(skip)]
    pub undelivered: Option<Undelivered>,
    /// Whether it is a pending withdrawal of ours that CoinPayments has not shown.
    #[serde(skip)]
    pub can_be_failed: bool,
    pub notifications: Vec<NotificationView>,
    pub events: Vec<EventView>,
    pub deliveries: Vec<deliveries::Listed>,
    pub interventions: Vec<Intervention>,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = HistoryEvent)]
pub(crate) struct EventView {
    #[serde(flatten)]
    pub event: Event,
    /// The id of the notification that its `fields` are from.
    pub notification: i64,
    /// More exact than the event's own timestamp, for sorting.
    #[serde(skip)]
    pub created_at: Timestamp,
}

/// A stored IPN, webhook or API answer.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Notification)]
pub(crate) struct NotificationView {
    pub id: i64,
    pub received_at: Timestamp,
    pub format: Format,
    pub effect: Effect,
    /// The status that it reports, or why it is unreadable.
    pub note: Option<String>,
    /// How often the same bytes came again.
    pub repeats: i64,
    /// With U+FFFD for bytes that are not UTF-8. Null once the retention period has erased it.
    pub body: Option<String>,
}

impl From<notifications::Listed> for NotificationView {
    fn from(listed: notifications::Listed) -> Self {
        let notifications::Listed { id, received_at, effect, note, repeats, body, .. } = listed;
        let text = body.bytes.map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { id: id.0, received_at, format: body.format, effect, note, repeats, body: text }
    }
}

impl NotificationView {
    pub(crate) fn name(&self) -> &'static str {
        match self.format {
            Format::Ipn => "IPN",
            Format::Webhook => "Webhook",
            Format::Api if self.effect == Effect::Requested => "Request",
            Format::Api if self.is_own() => "Outcome",
            Format::Api => "API answer",
        }
    }

    /// Whether it is the service's own record about a withdrawal, with nothing from CoinPayments.
    pub(crate) fn is_own(&self) -> bool {
        self.format == Format::Api && self.body.as_deref() == Some("{}")
    }

    /// Why it caused no event, or what else it did.
    pub(crate) fn explanation(&self) -> Option<&'static str> {
        match self.effect {
            Effect::Late => {
                Some("Late: the payment had moved past this status, and never falls back.")
            }
            Effect::NothingNew => Some("Nothing new: the payment was in this state already."),
            Effect::Kept => {
                Some("No event: it was not known to be this shop's, or it is an invoice's payout.")
            }
            Effect::AttemptRefunded => {
                Some("An attempt has ended with too little, or too late. CoinPayments refunds it.")
            }
            Effect::Requested | Effect::Applied | Effect::Unreadable => None,
        }
    }
}

impl History {
    /// The id of the payment that has paid its order, if that is not this one.
    pub(crate) fn paid_by_another(&self) -> Option<&String> {
        self.payment.order.as_ref()?.paid_by.as_ref().filter(|payer| **payer != self.payment.id)
    }

    /// The reasons not to release it, beside the hold itself.
    pub(crate) fn warnings(&self) -> Vec<String> {
        if self.payment.hold.is_none() {
            return Vec::new();
        }
        let of_order = self.payment.order.as_ref().and_then(paid_already);
        let closed =
            self.closed.as_ref().map(|note| format!("It was closed with the note: {note}"));
        // The order's own warning says more than `already_paid` does.
        let others = self.other_holds.iter().filter(|hold| **hold != Hold::AlreadyPaid);
        let others = others.map(|hold| {
            format!("It also fails the check {hold}, which a release overrides. {}", hold.advice())
        });
        of_order.into_iter().chain(others).chain(closed).collect()
    }
}

impl Instance {
    pub(crate) async fn history(&self, id: &str, kind: Option<Kind>) -> Result<History> {
        let listed = match self.find_payment(id, kind).await {
            Err(Error::NotFound(problem)) => return Err(self.not_found(id, problem).await?),
            found => found?,
        };
        let snapshot = &listed.stored.snapshot;
        let routing = self.routing().await?;
        let needs_type = routing.type_matters(snapshot);
        let has_handler =
            needs_type || !routing.recipients(&snapshot.subject(Action::Completed)).is_empty();
        let is_paused = self.store.is_paused().await?;
        let trouble = Trouble::of(&listed.stored);
        let hold_advice = self.advice(snapshot, &listed.body.fields());
        let warning = listed.order.as_ref().and_then(paid_already);
        let advice = hold_advice.clone().map(|advice| match warning {
            Some(warning) => format!("{advice} {warning}"),
            None => advice,
        });
        let recorder = self.core.recorder.clone();
        let reading = self.store.read(move |db| {
            let StoredPayment { id, ref snapshot, .. } = listed.stored;
            let reference = snapshot.order_reference();
            let order = reference.map(|reference| orders::get(db, reference));
            let order = order.transpose()?.flatten().map(|stored| stored.order);
            let now = Timestamp::now();
            let lacks_customer =
                snapshot.hold().is_some() && recorder.lacks_customer(db, &mut snapshot.clone())?;
            let checks = Checks::new(&recorder.policy, order.as_ref(), now);
            let mut other_holds = BTreeSet::from_iter(checks.failed_checks(snapshot));
            other_holds.retain(|hold| Some(*hold) != snapshot.hold());
            let mut bindings = order.iter().flat_map(|order| &order.bindings);
            let binding = bindings.find(|binding| binding.payment_id == snapshot.key.id);
            let progress =
                PaymentProgress::of(snapshot, binding.and_then(Binding::checkout_ends), now);
            let order = order.map(|order| OrderStanding {
                terms: Some(order.terms().into()),
                ..order.standing(now)
            });
            let notifications = notifications::newest(db, Some(id), None, MAX_ENTRIES)?;
            let filter = events::Filter { payment: Some(id), ..Default::default() };
            let events = events::list(db, &filter, MAX_ENTRIES)?;
            let filter = deliveries::Filter { payment: Some(id), ..Default::default() };
            let deliveries = deliveries::list(db, &filter, None, MAX_ENTRIES)?;
            let view = |stored: &StoredEvent| {
                stored.decode().map(|event| EventView {
                    event,
                    notification: stored.notification.0,
                    created_at: stored.created_at,
                })
            };
            let undelivered = troubles::undelivered(db, &[id])?.into_values().next();
            let undelivered = undelivered.filter(|why| why.is_amiss(snapshot));
            let interventions = interventions::of_payment(db, id, reference, MAX_ENTRIES)?;
            Ok(History {
                payment: Payment { order, ..listed.payment() },
                created_at: listed.stored.created_at,
                email: snapshot.facts.email.value.clone(),
                needs_attention: trouble.is_some(),
                hold_advice: hold_advice.clone(),
                advice: advice.clone(),
                closed: snapshot.closed.as_ref().map(|closed| closed.note.clone()),
                outcome: snapshot.closed.as_ref().and_then(|closed| closed.outcome),
                progress,
                has_handler,
                is_paused,
                can_be_closed: snapshot.standing != Standing::Payout
                    && !snapshot.is_open_withdrawal(),
                needs_type,
                lacks_customer,
                other_holds,
                trouble,
                undelivered,
                can_be_failed: snapshot
                    .own
                    .as_ref()
                    .is_some_and(|own| own.concern == Some(Concern::OutcomeUnknown)),
                interventions,
                notifications: notifications.into_iter().rev().map(Into::into).collect(),
                events: events.iter().map(view).collect::<Result<_, _>>()?,
                deliveries: deliveries.into_iter().rev().collect(),
            })
        });
        Ok(reading.await?)
    }

    /// The error for an id without a payment. It names the order, if the id is a checkout's.
    async fn not_found(&self, id: &str, problem: String) -> Result<Error> {
        let ids = [plain_id(id.trim())];
        let bindings = self.store.read(move |db| orders::bindings_of(db, &ids)).await?;
        Ok(Error::NotFound(bindings.into_values().next().map_or(problem, |binding| {
            format!(
                "this id is bound to the order {:?}, and CoinPayments has not reported the payment \
                 yet; if the buyer has paid, run `coinhook reconcile`",
                binding.reference
            )
        })))
    }

    /// The hold's advice, or a more exact one where the payment's facts give it.
    fn advice(&self, payment: &Snapshot, fields: &Json) -> Option<String> {
        if payment.standing == Standing::Payout {
            return Some(format!("It is {PAYOUT}."));
        }
        Some(match (payment.hold()?, payment.facts.owner, ipn_url(fields)) {
            (_, Owner::Foreign, _) => "It is another shop's, and is left alone.".into(),
            (Hold::UnknownOwner, ..) if payment.key.kind == Kind::Deposit => format!(
                "It may be {PAYOUT} already. It completes once the API shows that it is not; \
                 `coinhook reconcile` asks now."
            ),
            (Hold::UnknownOwner, _, Some(url))
                if self.settings.account.owner(&url) != Owner::Ours =>
            {
                let line = self.settings.account.line_with([url.as_str()]);
                format!(
                    "Only the API has told of it, and its IPNs go to {url}. If that URL is this \
                     shop's, put this line under [legacy], restart, and run `coinhook reconcile`: {line}"
                )
            }
            (hold, ..) => hold.advice().into(),
        })
    }
}

/// What a person must know before they release a held payment of this order.
pub(in crate::service::operations) fn paid_already(order: &OrderStanding) -> Option<String> {
    let id = order.paid_by.as_ref()?;
    Some(format!("Its order has been paid by {id}, so a release would ship it a second time."))
}
