//! The new platform's wallets, as reconciliation last read them.

use std::collections::HashMap;

use jiff::Timestamp;

use super::columns::WALLETS;
use crate::service::store::{
    Db, Result, Transaction,
    engine::{Mode, Write, row, values},
};

#[derive(Debug, Clone, Default)]
pub(crate) struct WalletState {
    pub id: String,
    /// As the API spelt it.
    pub balance: Option<String>,
    /// How many it had, if all of them were read.
    pub transactions: Option<u32>,
    pub read_at: Timestamp,
    /// Readings that have failed since the last whole one.
    pub failures: u32,
}

/// By id.
pub(crate) fn all(db: &mut Db<'_>, limit: u32) -> Result<HashMap<String, WalletState>> {
    let sql = "SELECT id, balance, transactions, read_at, failures FROM wallets LIMIT $1";
    let wallets = db.all(sql, &values![limit], |row| {
        Ok(WalletState {
            id: row.take()?,
            balance: row.take()?,
            transactions: row.take()?,
            read_at: row.take()?,
            failures: row.take()?,
        })
    })?;
    Ok(wallets.into_iter().map(|wallet| (wallet.id.clone(), wallet)).collect())
}

pub(crate) fn put(tx: &mut Transaction<'_>, wallet: &WalletState) -> Result<()> {
    let mode = Mode::Insert(
        "ON CONFLICT (id) DO UPDATE SET balance = excluded.balance, transactions = excluded.transactions,
         read_at = excluded.read_at, failures = excluded.failures",
    );
    let WalletState { id, balance, transactions, read_at, failures } = wallet;
    let rows = vec![row![id, balance.as_ref(), *transactions, *read_at, *failures]];
    tx.write(&[Write { table: WALLETS, mode, rows }])
}
