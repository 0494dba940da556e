//! From format 4 to 5.

use std::collections::HashMap;

use serde::Deserialize;

use super::format_4;
use crate::service::{
    observe::{
        legacy::{Account, ReferenceField},
        v2::{Observer, currencies::Currencies},
    },
    rules::{
        Concern, Fact, Facts, Failure, Key, Owner, Report, Snapshot, Standing, StoreName, Terms,
        WithdrawalRecord, WithdrawalState, plain_id,
    },
    store::{
        Body, Db, EventData, Format, PackedPayment, PaymentData, PaymentRow, Result, StoredPayment,
        Transaction,
        engine::{Columns, KeyQuery, Write, columns, values},
        payments, restore,
        state::{
            self, CREATED_AT, CURRENCIES, HANDLERS, INDEXED_UP_TO, RESTORES, StateKey,
            values::{CustomerWallet, HandlerSets, RoutedHandler},
        },
        tables::{
            packed::{pack_event, pack_snapshot},
            scan::Scan,
        },
        withdrawals::StoredWithdrawal,
    },
};
use crate::{
    dispatch::Route,
    legacy::{Fields, Ipn},
    payment::{Kind, Payment, Platform, State},
    v2::Webhook,
    values::Json,
};

/// The body of a payment's or an event's notification.
const BODY: &str =
    "coalesce((SELECT format FROM notifications n WHERE n.id = notification), 'api'),
                    (SELECT body FROM notifications n WHERE n.id = notification)";

// Before format 4, these facts were only in the bodies, under one of these paths.
const CUSTOM: &[&str] =
    &["custom", "checkout.custom", "invoice.customData.custom", "customData.custom"];
const DEST_TAG: &[&str] = &["dest_tag", "send_dest_tag"];
const PAYOUT_HASH: &[&str] = &["send_tx", "txHash"];
const OWN_HASH: &[&str] = &["txn_id", "send_txid", "txHash"];

/// Up to format 4, a store is paused while it has this value.
pub(super) const PAUSED: StateKey<String> = state::key("restored");

pub(super) fn rewrite(tx: &mut Transaction<'_>) -> Result<()> {
    if PAUSED.get(tx)?.is_some() {
        PAUSED.remove(tx)?;
        restore::pause(tx)?;
    }
    sort_handlers(tx)?;
    join_index_cursors(tx)?;
    note_customer_wallets(tx)?;
    rewrite_payments(tx)?;
    rewrite_events(tx)
}

/// Before format 4, a stored handler did not say whether it was from the settings or in Rust. It
/// goes into both sets, so that it misses no event. A service that has it takes it out of the other.
fn sort_handlers(tx: &mut Transaction<'_>) -> Result<()> {
    #[derive(Default, Deserialize, serde::Serialize)]
    #[serde(default)]
    struct Unsorted {
        earlier: Vec<(Route, RoutedHandler)>,
    }
    let Unsorted { earlier } = state::key("handlers").load(tx)?;
    if earlier.is_empty() {
        return Ok(());
    }
    HANDLERS.put(tx, &HandlerSets { settings: earlier.clone(), rust: earlier })
}

/// Format 1's notifications were indexed under a second cursor. If that has not reached its end,
/// indexing goes on from there.
fn join_index_cursors(tx: &mut Transaction<'_>) -> Result<()> {
    const OLD: StateKey<(i64, i64)> = state::key("index:old");
    const NEW: StateKey<(i64, ())> = state::key("index:new");
    let (old, end_of_old) = OLD.load(tx)?;
    let (new, ()) = NEW.load(tx)?;
    OLD.remove(tx)?;
    INDEXED_UP_TO.put(tx, if old < end_of_old { &old } else { &new })
}

/// Format 4 knew a wallet of its own only by its currency, and an address only by its ticker.
fn note_customer_wallets(tx: &mut Transaction<'_>) -> Result<()> {
    let label = StoreName::of_store_made_at(CREATED_AT.load(tx)?).label();
    let is_whole = !RESTORES.load(tx)?.may_lack_wallets;
    for currency in CURRENCIES.load(tx)?.entries() {
        let Some(id) = state::own_wallet(&currency.id).get(tx)? else { continue };
        let wallet = CustomerWallet {
            currency_id: currency.id.clone(),
            label: Some(label.clone()),
            read_after_restores: is_whole.then_some(0),
            ..CustomerWallet::default()
        };
        state::customer_wallet(&plain_id(&id)).put(tx, &wallet)?;
        let sql = "UPDATE addresses SET currency_id = $1 WHERE platform = 'v2' AND coin = $2";
        tx.run(
            sql,
            &values![currency.id.to_ascii_lowercase(), currency.symbol.to_ascii_uppercase()],
        )?;
    }
    Ok(())
}

fn rewrite_payments(tx: &mut Transaction<'_>) -> Result<()> {
    let store_name = StoreName::of_store_made_at(CREATED_AT.load(tx)?);
    let currencies = CURRENCIES.load(tx)?;
    let columns = format!(
        "{}, {BODY}, (SELECT email FROM bindings WHERE payment_id = external_id AND kind = 'payment')",
        PackedPayment::columns_of("payments")
    );
    let mut scan = Scan::new("payments", columns);
    while let Some(page) = scan.next_page::<(PackedPayment, Body, Option<String>)>(tx)? {
        let (mut rewritten, mut rekeyed, mut withdrawals) = (Vec::new(), Vec::new(), Vec::new());
        let mut earlier_bodies = earlier_bodies(tx, page.iter().map(|(packed, ..)| packed.id))?;
        for (packed, body, checkout_email) in page {
            let own = format_4::unpack_own(&packed.data)?;
            let StoredPayment { id, snapshot: mut payment, concern_mark, .. } =
                packed.unpack(format_4::unpack_snapshot)?;
            let is_paid_out = matches!(payment.key.kind, Kind::Payment | Kind::Transfer);
            let fields = body.fields();
            for body in earlier_bodies.remove(&id).iter().chain([&body]) {
                if let Some(report) = read_again(&payment, body, &currencies) {
                    take_sums(&mut payment.facts, Facts::new(report, tx.now));
                }
            }
            let facts = &mut payment.facts;
            if facts.email.value.is_none() {
                facts.email = Fact { value: checkout_email, ..Fact::default() };
            }
            fill(&mut facts.custom.value, &fields, CUSTOM);
            fill(&mut facts.dest_tag.value, &fields, DEST_TAG);
            fill(&mut facts.hash.value, &fields, if is_paid_out { PAYOUT_HASH } else { OWN_HASH });
            if let Some(own) = own {
                let record = withdrawal_record(&store_name, own, &payment);
                payment.own = Some(record.shown_with(&payment.facts.status).into());
                payment.facts.owner = Owner::Ours;
                // Only an end can be closed now, and an earlier close would hide its trouble.
                payment.closed.take_if(|_| payment.standing == Standing::Pending);
                let concern = payment.concern();
                let concern_mark = concern.and(concern_mark.or(Some(tx.now.as_microsecond())));
                rekeyed.push(Rekeyed { id, key: record.key(), concern, concern_mark });
                withdrawals.push(StoredWithdrawal::new(id.0, record));
            } else if payment.is(State::Failed)
                && payment.facts.paid_at.is_some()
                && payment.is_settled()
            {
                // It only waits for its payout, and was listed as needing a refund.
                rekeyed.push(Rekeyed {
                    id,
                    key: payment.key.clone(),
                    concern: None,
                    concern_mark: None,
                });
            }
            rewritten.push(PaymentData { id, data: pack_snapshot(&payment)? });
        }
        let writes = [Write::update(rewritten), Write::update(rekeyed), Write::insert(withdrawals)];
        tx.write(&writes)?;
    }
    Ok(())
}

/// In format 4, the payment of a withdrawal took CoinPayments' id once that was known.
struct Rekeyed {
    id: PaymentRow,
    key: Key,
    concern: Option<Concern>,
    concern_mark: Option<i64>,
}

columns!(Rekeyed in payments { id, key, concern, concern_mark });

fn withdrawal_record(
    store_name: &StoreName,
    own: format_4::OwnWithdrawal,
    payment: &Snapshot,
) -> WithdrawalRecord {
    let (amount, coin, address, dest_tag) = own.terms;
    let cost = payment.facts.price.value.with_fee().max(amount.clone()).unwrap_or(0.into());
    // One without an address was learnt again from the history, whose sum may include a fee.
    let amount = amount.filter(|_| address.is_some());
    let terms = Terms { amount, coin, address, dest_tag, ..Terms::default() };
    let own_id = store_name.withdrawal_id(&own.reference);
    let their_id = Some(payment.key.id.clone()).filter(|id| *id != own_id);
    let (state, failure) = match payment.standing {
        Standing::Completed => (WithdrawalState::Completed, None),
        Standing::Failed if own.was_never_taken => {
            (WithdrawalState::Failed, Some(Failure::Refused))
        }
        Standing::Failed => (WithdrawalState::Failed, Some(Failure::Cancelled)),
        _ if payment.is_doubted_withdrawal() => (WithdrawalState::Unknown, None),
        _ => (WithdrawalState::Pending, None),
    };
    let (wallet, spend_request) = own.spend.unzip();
    WithdrawalRecord {
        reference: Some(own.reference),
        state,
        failure,
        status_text: payment.facts.status.text.clone(),
        cost,
        call: Some(0),
        wallet,
        spend_request: spend_request.as_deref().map(plain_id),
        // One that is pending may have its id from the reply alone.
        is_shown: their_id.is_some() && state != WithdrawalState::Pending,
        their_id,
        ..WithdrawalRecord::new(own_id, payment.platform, terms, own.requested_at)
    }
}

fn rewrite_events(tx: &mut Transaction<'_>) -> Result<()> {
    let mut scan = Scan::new("events", format!("id, data, payment, {BODY}"));
    while let Some(page) = scan.next_page::<(EventData, PaymentRow, Body)>(tx)? {
        let payments = payments::by_rows(tx, page.iter().map(|(_, row, _)| *row))?;
        let mut rewritten = Vec::new();
        for (EventData { id, data }, row, body) in page {
            let mut payment = format_4::unpack_event(&data)?;
            // A delivery that still waits, or a replay, may go to a handler that reads these.
            if let Some(stored) = payments.get(&row).filter(|_| payment.state >= Some(State::Held))
            {
                let Payment { net, fiat, hash, .. } = stored.snapshot.payment(None);
                payment = Payment { net, fiat, hash, ..payment };
            }
            let fields = body.fields();
            fill(&mut payment.custom, &fields, CUSTOM);
            fill(&mut payment.dest_tag, &fields, DEST_TAG);
            rewritten.push(EventData { id, data: pack_event(&payment)? });
        }
        tx.write(&[Write::update(rewritten)])?;
    }
    Ok(())
}

/// Takes a fact that is missing from the first of these paths that a body has.
fn fill(fact: &mut Option<String>, fields: &Json, paths: &[&str]) {
    if fact.is_none() {
        *fact = paths.iter().find_map(|path| fields.get(path));
    }
}

/// The body that has completed each of these payments, where a later one has replaced it. A
/// reversal does not repeat the sums.
fn earlier_bodies(
    db: &mut Db<'_>,
    payments: impl Iterator<Item = PaymentRow>,
) -> Result<HashMap<PaymentRow, Body>> {
    let sql = "SELECT p.id, n.format, n.body FROM payments p JOIN events e ON e.payment = p.id
               JOIN notifications n ON n.id = e.notification
               WHERE p.id = ANY($1) AND e.action = 'completed' AND e.notification <> p.notification";
    Ok(db.any(KeyQuery::new(sql, payments))?.into_iter().collect())
}

/// What the body says today. No setting has a bearing on its sums.
fn read_again(payment: &Snapshot, body: &Body, currencies: &Currencies) -> Option<Report> {
    let bytes = body.bytes.as_ref()?;
    let observer = Observer { wait_for_payout: false, currencies };
    match (body.format, payment.platform, payment.key.kind) {
        (Format::Ipn, ..) => {
            let account = Account {
                merchant_id: payment.key.account.clone(),
                reference_field: ReferenceField::Invoice,
                wait_for_payout: false,
                ipn_urls: Vec::new(),
            };
            Some(account.observe_ipn(Ipn::try_from(Fields::parse(bytes)).ok()?))
        }
        (Format::Webhook, ..) => observer.webhook(Webhook::from_bytes(bytes).ok()?).ok(),
        // The legacy API tells no fee.
        (Format::Api, Platform::Legacy, _) => None,
        (Format::Api, Platform::V2, Kind::Payment) => {
            Some(observer.listed_invoice(&Json::parse(bytes).ok()?.read().ok()?))
        }
        (Format::Api, Platform::V2, _) => {
            let listed = Json::parse(bytes).ok()?.read().ok()?;
            Some(observer.listed_transaction(payment.key.wallet()?, &listed))
        }
    }
}

/// Takes only the sums that formats 1 to 4 did not keep, so that nothing changes on which a
/// decision was made.
fn take_sums(known: &mut Facts, told: Facts) {
    if told.fiat.value.is_some() {
        known.fiat = told.fiat;
    }
    let paying = known.attempts.first_mut().zip(told.attempts.into_iter().next());
    if let Some((known, told)) = paying.filter(|(known, told)| known.coin == told.coin) {
        known.confirmations_needed = told.confirmations_needed.or(known.confirmations_needed);
        if told.net.value.is_some() {
            known.net = told.net;
        }
        // An invoice's fee used to be CoinPayments' own share alone.
        if told.fee.value > known.fee.value {
            known.fee = told.fee;
        }
    }
}
