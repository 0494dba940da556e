//! The calls of a site that keeps balances.

use super::{Address, Error, NewAddress, NewWithdrawal, Service, Withdrawal, WithdrawalState};
use crate::service::{operations::WithdrawalQuery, store::Actor};

impl Service {
    /// A customer's address for deposits, which is made at the first call. Each deposit to it has
    /// the customer as its `reference`.
    ///
    /// # Errors
    /// [`Error::Api`] when CoinPayments fails, after which it is safe to repeat the call.
    pub async fn address(&self, request: NewAddress) -> Result<Address, Error> {
        Ok(self.instance.balances.address(request).await?.1)
    }

    /// **Sends coins**, at most once for the reference. Whatever its state, a withdrawal that this
    /// gives ends in `withdrawal.completed` or `withdrawal.failed`. It is safe to repeat or drop the call.
    ///
    /// # Errors
    /// After [`Error::Invalid`] or [`Error::Conflict`], this call has stored and sent nothing: the
    /// terms cannot be met, are past `withdrawals.daily_limit` or differ from the reference's, or the
    /// platform has no keys. After any other error, repeat the call.
    pub async fn withdraw(&self, request: NewWithdrawal) -> Result<Withdrawal, Error> {
        Ok(self.instance.balances.withdraw(request).await?.1)
    }

    /// The withdrawal with this reference, as it stands now.
    ///
    /// # Errors
    /// [`Error::NotFound`] when there is none.
    pub async fn withdrawal(&self, reference: &str) -> Result<Withdrawal, Error> {
        self.instance.balances.withdrawal(reference).await
    }

    /// Up to `limit` withdrawals, newest first, and the `cursor` for the next ones if there are more.
    ///
    /// # Errors
    /// [`Error::Invalid`] when `limit` is not from 1 to 1000, or `cursor` is not from this call.
    pub async fn withdrawals(
        &self,
        state: Option<WithdrawalState>,
        cursor: Option<String>,
        limit: u32,
    ) -> Result<(Vec<Withdrawal>, Option<String>), Error> {
        let page = WithdrawalQuery { state, cursor, limit: Some(limit) }
            .run(&self.instance.balances)
            .await?;
        Ok((page.items, page.next))
    }

    /// Fails a withdrawal that a person knows never to have gone out. It is looked up first.
    ///
    /// # Errors
    /// [`Error::Conflict`] when CoinPayments shows it, or the call that sends it is still under way.
    pub async fn fail_withdrawal(&self, reference: &str, note: &str) -> Result<Withdrawal, Error> {
        self.instance.balances.fail(reference, note, Actor::library()).await
    }
}
