//! What the store knows of a payment when a script is about to be told of it.

use jiff::Timestamp;

use crate::{
    payment::{Action, OrderRecord, Snapshot, State},
    store::{
        Db, Result, Store,
        read::{deliveries, notifications, orders, payments},
        records::Body,
    },
};

/// The newest bodies of a payment that are looked through. A real one has a handful.
const MAX_BODIES: u32 = 32;
/// Of the completed payments that share a search term with a reference.
const MAX_NAMESAKES: u32 = 1000;

pub(super) struct Known {
    pub payment: Snapshot,
    /// Newest first.
    pub bodies: Vec<Body>,
    /// Only looked up for an event that is no success.
    pub standing: Standing,
}

/// The payment beside its order and the other payments of its reference.
#[derive(Default)]
pub(super) struct Standing {
    pub order: Option<OrderRecord>,
    pub paid_by_another: bool,
    pub has_completed: bool,
    pub now: Timestamp,
}

impl Known {
    pub(super) async fn load(store: &Store, row: i64, action: Action) -> Result<Self> {
        let reading = store.read(move |mut db| {
            let bodies = notifications::newest(&mut db, Some(row), None, MAX_BODIES)?;
            Ok((deliveries::payment(&mut db, row)?, bodies.into_iter().map(|it| it.body).collect()))
        });
        let (payment, bodies): (Snapshot, _) = reading.await?;
        if action == Action::Completed {
            return Ok(Self { payment, bodies, standing: Standing::default() });
        }
        // Only a writer can be sure that the index has every completion that came before.
        store.update_index().await?;
        let ours = payment.clone();
        let looking = store.write(move |ledger| {
            let now = ledger.now;
            ledger.complete_index()?;
            Standing::read(&mut ledger.db()?, row, &ours, now)
        });
        Ok(Self { payment, bodies, standing: looking.await? })
    }
}

impl Standing {
    fn read(db: &mut Db<'_>, row: i64, payment: &Snapshot, now: Timestamp) -> Result<Self> {
        let mut standing =
            Self { has_completed: deliveries::has_completed(db, row)?, now, ..Self::default() };
        if let Some(reference) = payment.order_reference() {
            let paid =
                payments::by_reference(db, reference, Some(State::Completed), MAX_NAMESAKES)?;
            standing.paid_by_another = paid.iter().any(|other| other.id != row);
            standing.order = orders::get(db, reference)?.map(|stored| stored.order);
        }
        Ok(standing)
    }
}
