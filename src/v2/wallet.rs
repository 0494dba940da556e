//! The payload of a wallet or address webhook.

use crate::{
    payment::{Kind, State},
    values::{Amount, open_words, record},
};

open_words! {
    /// Where a wallet transaction's coins come from or go.
    pub enum TransactionType {
        UtxoExternalReceive = "utxoExternalReceive",
        AccountBasedExternalReceive = "accountBasedExternalReceive",
        AccountBasedExternalTokenReceive = "accountBasedExternalTokenReceive",
        InternalReceive = "internalReceive",
        SameUserReceive = "sameUserReceive",
        SameUserSpend = "sameUserSpend",
        ExternalSpend = "externalSpend",
        AccountBasedTokenSpend = "accountBasedTokenSpend",
        InternalSpend = "internalSpend",
        MigratedAddressUtxoExternalReceive = "migratedAddressUtxoExternalReceive",
        MigratedAddressAccountBasedExternalReceive = "migratedAddressAccountBasedExternalReceive",
        MigratedAddressAccountBasedExternalTokenReceive = "migratedAddressAccountBasedExternalTokenReceive",
    }
}

impl TransactionType {
    /// The kind of money movement. A move between the merchant's own wallets is no deposit.
    pub fn kind(&self) -> Kind {
        match self {
            Self::UtxoExternalReceive
            | Self::AccountBasedExternalReceive
            | Self::AccountBasedExternalTokenReceive
            | Self::MigratedAddressUtxoExternalReceive
            | Self::MigratedAddressAccountBasedExternalReceive
            | Self::MigratedAddressAccountBasedExternalTokenReceive
            | Self::InternalReceive => Kind::Deposit,
            Self::ExternalSpend | Self::AccountBasedTokenSpend | Self::InternalSpend => {
                Kind::Withdrawal
            }
            Self::SameUserReceive | Self::SameUserSpend => Kind::Transfer,
            Self::Other(_) => Kind::Other,
        }
    }

    /// Whether the coins stay inside CoinPayments, and so need no confirmations.
    pub fn is_internal(&self) -> bool {
        matches!(self, Self::InternalReceive | Self::InternalSpend) || self.kind() == Kind::Transfer
    }

    /// The state of a transaction of this type. `confirmations` is how many it has and how many it
    /// needs.
    pub(crate) fn state(
        &self,
        status: Option<&TransactionStatus>,
        confirmations: Option<(u32, u32)>,
    ) -> State {
        use TransactionStatus as S;
        let internal = self.is_internal();
        let done = match (status, confirmations) {
            (
                Some(S::Failed | S::FailedOnBlockchain | S::Expired | S::Cancelled | S::Rejected),
                _,
            ) => {
                return State::Failed;
            }
            (Some(S::ConfirmedOnBlockchain), _) => true,
            (Some(status), _) if internal => *status == S::Completed,
            // On a chain, 0 confirmations of 0 required do not prove that the coins have arrived.
            (_, Some((have, need))) => have >= need && (internal || need > 0),
            (_, None) => false,
        };
        if done { State::Completed } else { State::Pending }
    }
}

open_words! {
    /// Where a wallet transaction stands. For an external one, `completed` only means broadcast.
    pub enum TransactionStatus {
        Created = "created",
        Processing = "processing",
        Pending = "pending",
        PendingReceive = "pendingReceive",
        Completed = "completed",
        ConfirmedOnBlockchain = "confirmedOnBlockchain",
        Failed = "failed",
        FailedOnBlockchain = "failedOnBlockchain",
        Expired = "expired",
        Cancelled = "cancelled" | "canceled",
        Rejected = "rejected",
    }
}

record! {
    /// A change of a wallet's transaction. Amounts are in whole coins.
    pub struct WalletEvent {
        wallet_id: String = "walletId",
        /// Together with the wallet's id, it identifies the transaction. Credit each pair once.
        transaction_id: String = "transactionId",
        transaction_type: TransactionType = "transactionType",
        transaction_status: Option<TransactionStatus> = "transactionStatus",
        /// After fees.
        amount: Amount = "amount",
        symbol: Option<String> = "symbol",
        address: Option<String> = "address",
        /// It can change until the transaction is confirmed.
        tx_hash: Option<String> = "txHash",
        spend_request_id: Option<String> = "spendRequestId",
        confirmations: Option<u32> = "confirmations",
        required_confirmations: Option<u32> = "requiredConfirmations",
        coinpayments_fee: Option<Amount> = "coinPaymentsFee",
        coinpayments_fee_symbol: Option<String> = "coinPaymentsFeeSymbol",
        blockchain_fee: Option<Amount> = "blockchainFee",
        blockchain_fee_symbol: Option<String> = "blockchainFeeSymbol",
        /// Before fees.
        total_amount: Option<Amount> = "totalAmount",
        total_amount_symbol: Option<String> = "totalAmountSymbol",
        /// `amount` in the merchant's fiat currency.
        native_amount: Option<Amount> = "nativeAmount",
        native_symbol: Option<String> = "nativeSymbol",
    }
}
