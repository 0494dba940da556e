//! Wallets, their addresses and transactions, and spending.

use jiff::Timestamp;

use crate::{
    api::calls,
    v2::{TransactionStatus, TransactionType},
    values::{Amount, Json, record},
};

calls! {
    /// Opens a wallet for a currency id.
    CreateWallet = "create-wallet",
    Writes "POST /api/v2/merchant/wallets" (currency: &str, label: &str) -> CreatedWallet {
        webhook_url: &str = "webhookUrl",
        /// Keeps addresses on account-based chains, for a fee.
        use_permanent_addresses: bool = "usePermanentAddresses" json,
    }

    /// One page of the wallets that this integration made.
    /// [`Client::all_wallets`](super::Client::all_wallets) reads every page.
    ListWallets = "list-wallets", Reads "GET /api/v2/merchant/wallets" () -> Vec<Wallet> {
        skip: u32 = "skip",
        /// At most 100.
        take: u32 = "take",
    }

    /// How many wallets there are.
    CountWallets = "count-wallets", Reads "GET /api/v2/merchant/wallets/count" () -> u64 {}

    /// One wallet.
    GetWallet = "get-wallet", Reads "GET /api/v2/merchant/wallets/{id}" (wallet_id: &str = "id") -> Wallet {}

    /// Makes an address in a wallet.
    CreateAddress = "create-address",
    Writes "POST /api/v2/merchant/wallets/{id}/addresses" (wallet_id: &str = "id", label: &str) -> Address {
        notification_url: &str = "notificationUrl",
    }

    /// One page of a wallet's addresses.
    /// [`Client::all_addresses`](super::Client::all_addresses) reads every page.
    ListAddresses = "list-addresses",
    Reads "GET /api/v2/merchant/wallets/{id}/addresses" (wallet_id: &str = "id") -> Vec<Address> {
        skip: u32 = "skip",
        /// At most 100.
        take: u32 = "take",
    }

    /// How many addresses a wallet has.
    CountAddresses = "count-addresses",
    Reads "GET /api/v2/merchant/wallets/{id}/addresses/count" (wallet_id: &str = "id") -> u64 {}

    /// One address.
    GetAddress = "get-address", Reads "GET /api/v2/merchant/wallets/{id}/addresses/{addressId}"
    (wallet_id: &str = "id", address_id: &str = "addressId") -> Address {}

    /// One page of a wallet's transactions.
    /// [`Client::all_transactions`](super::Client::all_transactions) reads every page.
    ListTransactions = "list-transactions",
    Reads "GET /api/v2/merchant/wallets/{id}/transactions" (wallet_id: &str = "id") -> Vec<Transaction> {
        skip: u32 = "skip",
        /// At most 100.
        take: u32 = "take",
    }

    /// How many transactions a wallet has.
    CountTransactions = "count-transactions",
    Reads "GET /api/v2/merchant/wallets/{id}/transactions/count" (wallet_id: &str = "id") -> u64 {}

    /// One transaction.
    GetTransaction = "get-transaction", Reads "GET /api/v2/merchant/wallets/{id}/transaction"
    (wallet_id: &str = "id", transaction_id: &str = "transactionId") -> Transaction {}

    /// The transaction of a spend request: the way to learn what became of an unclear confirmation.
    GetSpendTransaction = "get-spend-transaction", Reads "GET /api/v2/merchant/wallets/{id}/transaction"
    (wallet_id: &str = "id", spend_request_id: &str = "spendRequestId") -> Transaction {}

    /// Prepares to send whole coins, and shows the fees. Nothing is sent until [`ConfirmSpend`].
    RequestSpend = "request-spend", Writes "POST /api/v2/merchant/wallets/{id}/spend/request"
    (wallet_id: &str = "id", to_address: &str = "toAddress", to_currency: &str = "toCurrency", amount: Amount = "amount")
    -> SpendPreview {
        /// The currency that `amount` is read in.
        amount_currency: &str = "amountCurrency",
        /// A note; **not** a destination tag.
        memo: &str = "memo",
        /// Takes the fees out of the amount, rather than on top.
        receiver_pays_fee: bool = "receiverPaysFee" json,
        wallet_to_pay_fee_from: &str = "walletToPayFeeFrom",
    }

    /// **Sends the funds** of a spend request.
    ConfirmSpend = "confirm-spend", Spends "POST /api/v2/merchant/wallets/{id}/spend/confirmation"
    (wallet_id: &str = "id", spend_request_id: &str = "spendRequestId") -> () {}
}

record! {
    /// A new wallet.
    pub struct CreatedWallet {
        wallet_id: String = "walletId",
        address: Option<String> = "address",
    }

    /// A wallet.
    pub struct Wallet {
        wallet_id: String = "walletId",
        label: Option<String> = "label",
        currency_id: Option<String> = "currencyId",
        currency_symbol: Option<String> = "currencySymbol",
        deposit_address: Option<String> = "depositAddress",
        confirmed_balance: Option<Balance> = "confirmedBalance",
        unconfirmed_balance: Option<Balance> = "unconfirmedBalance",
        is_active: Option<bool> = "isActive",
        is_locked: Option<bool> = "isLocked",
        has_permanent_addresses: Option<bool> = "hasPermanentAddresses",
    }

    /// A wallet's balance.
    pub struct Balance {
        /// Left raw: whether it counts coins or smallest units is not established.
        value: Option<Json> = "value",
        currency_id: Option<String> = "currencyId",
        currency_symbol: Option<String> = "currencySymbol",
    }

    /// An address of a wallet.
    pub struct Address {
        address_id: String = "addressId",
        address: Option<String> = "address" | "networkAddress",
        label: Option<String> = "label",
        notification_url: Option<String> = "notificationUrl",
        /// When a temporary address goes back to the shared pool.
        rented_till: Option<Timestamp> = time "rentedTill",
    }

    /// A wallet's transaction. Amounts are as sent: probably whole coins, but sources disagree.
    pub struct Transaction {
        id: String = "id",
        transaction_type: TransactionType = "transactionType",
        transaction_status: Option<TransactionStatus> = "transactionStatus",
        date_created: Option<Timestamp> = time "dateCreated",
        date_completed: Option<Timestamp> = time "dateCompleted",
        spend_request_id: Option<String> = "spendRequestId",
        from_wallet_id: Option<String> = "fromWalletId",
        from_address: Option<String> = "fromAddress",
        from_currency_id: Option<String> = "fromCurrencyId",
        from_currency_symbol: Option<String> = "fromCurrencySymbol",
        from_amount: Option<Amount> = "fromAmount",
        to_wallet_id: Option<String> = "toWalletId",
        to_address: Option<String> = "toAddress",
        to_currency_id: Option<String> = "toCurrencyId",
        to_currency_symbol: Option<String> = "toCurrencySymbol",
        to_amount: Option<Amount> = "toAmount",
        coinpayments_fee: Option<Amount> = "coinpaymentsFee",
        blockchain_fee: Option<Amount> = "blockchainFee",
        tx_hash: Option<String> = "txHash",
        confirmations: Option<u32> = "confirmations",
        required_confirmations: Option<u32> = "requiredConfirmations",
        memo: Option<String> = "memo",
        is_invoice_payment_send: Option<bool> = "isInvoicePaymentSend",
    }

    /// What a spend request would do.
    pub struct SpendPreview {
        spend_request_id: String = "spendRequestId",
        to_address: Option<String> = "toAddress",
        from_amount: Option<Amount> = "fromAmount",
        from_currency_symbol: Option<String> = "fromCurrencySymbol",
        to_amount: Option<Amount> = "toAmount",
        to_currency_symbol: Option<String> = "toCurrencySymbol",
        blockchain_fee: Option<Amount> = "blockchainFee",
        coinpayments_fee: Option<Amount> = "coinpaymentsFee",
    }
}
