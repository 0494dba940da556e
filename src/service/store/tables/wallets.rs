//! The new platform's wallets, as reconciliation last read them.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::service::store::{
    Db, Result, Transaction,
    engine::{Record, Write, columns, values},
};

#[derive(Debug, Clone, Default)]
pub(crate) struct WalletState {
    pub id: String,
    /// As the API spelt it.
    pub balance: Option<String>,
    /// How many it had when it was last read whole, and the ids at the ends of that list.
    pub transactions: Option<u32>,
    pub first_id: Option<String>,
    pub last_id: Option<String>,
    pub read_at: Timestamp,
    /// Readings that have failed since the last whole one.
    pub failures: u32,
}

columns!(WalletState in wallets { id, balance, transactions, first_id, last_id, read_at, failures });

/// By id.
pub(crate) fn all(db: &mut Db<'_>, limit: u32) -> Result<HashMap<String, WalletState>> {
    let wallets = db.query::<WalletState>(&WalletState::select("LIMIT $1"), &values![limit])?;
    Ok(wallets.into_iter().map(|wallet| (wallet.id.clone(), wallet)).collect())
}

pub(crate) fn put(tx: &mut Transaction<'_>, wallet: &WalletState) -> Result<()> {
    tx.write(&[Write::upsert([wallet.clone()])])
}

/// Has the next run read a wallet from its start.
pub(crate) fn forget_reading(tx: &mut Transaction<'_>, id: &str) -> Result<()> {
    tx.run("UPDATE wallets SET transactions = NULL, first_id = NULL WHERE id = $1", &values![id])
}
