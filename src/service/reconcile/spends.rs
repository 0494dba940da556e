//! Asking for the transactions of this store's spend requests.

use jiff::Timestamp;

use super::{history, run::Run};
use crate::payment::Platform;
use crate::service::{
    error::{Error, Result},
    rules::WithdrawalState,
    store::withdrawals,
};

/// How many confirmed spends one run asks about.
const MAX_SOUGHT: usize = 100;

/// Asks for the transaction of each spend request that has none yet. On the legacy platform, the
/// history is listed anyway.
pub(super) async fn find_spends(run: &mut Run) -> Result<()> {
    let sought = run.core.store.read(|db| withdrawals::sought(db, Platform::V2, Timestamp::now()));
    let open = sought.await?.into_iter().filter(|record| record.state != WithdrawalState::Failed);
    for record in open.take(MAX_SOUGHT) {
        if run.skips(Platform::V2) {
            break;
        }
        match history::spend_of(&run.core, &record).await {
            Ok(Some(answer)) => run.record(&answer).await?,
            Ok(None) => {}
            Err(Error::Api(error)) => {
                run.give_up("withdrawals", Platform::V2, &error);
                break;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
