use coinhook::{
    Kind, State,
    dispatch::{Dispatcher, Selector},
    legacy::Ipn,
    v2::Webhook,
};

fn ipn(ipn_type: &str, status: i32) -> Ipn {
    let body = format!(
        "ipn_type={ipn_type}&status={status}&txn_id=1&id=1&amount1=1&currency1=USD&amount=1&currency=LTC"
    );
    body.parse().unwrap()
}

fn named(routes: Vec<(&str, Selector, &'static str)>) -> Dispatcher<Ipn, &'static str> {
    let add = |dispatcher: Dispatcher<_, _>, (group, selector, name)| {
        dispatcher.on(group, selector, move |_, ()| async move { name }).unwrap()
    };
    routes.into_iter().fold(Dispatcher::new(), add)
}

async fn outputs(dispatcher: &Dispatcher<Ipn, &'static str>, ipn: Ipn) -> Vec<&'static str> {
    dispatcher.dispatch(&ipn).await.unwrap().into_iter().map(|handled| handled.output).collect()
}

#[tokio::test]
async fn the_most_specific_match_runs_with_status_before_type() {
    let payment = || Selector::kind(Kind::Payment);
    let dispatcher = named(vec![
        ("shop", Selector::any(), "anything"),
        ("shop", Selector::of_type("cart"), "any cart"),
        ("shop", payment().state(State::Completed), "paid"),
        ("shop", Selector::of_type("api").state(State::Completed), "paid by api"),
        ("shop", Selector::any().status(100), "code 100"),
        ("shop", payment().state(State::Failed), "failed"),
        ("shop", Selector::of_type("button").state(State::Reversed), "reversed"),
    ]);
    let cases = [
        ("api", 100, "code 100"),
        ("api", 2, "paid by api"),
        ("cart", 2, "paid"),
        ("cart", 0, "any cart"),
        ("api", -2, "failed"),
        ("button", -2, "reversed"),
        ("withdrawal", 2, "anything"),
        ("new", 100, "anything"),
    ];
    for (ipn_type, status, expected) in cases {
        assert_eq!(
            outputs(&dispatcher, ipn(ipn_type, status)).await,
            [expected],
            "{ipn_type} {status}"
        );
    }
}

#[tokio::test]
async fn every_group_gets_the_message_and_no_match_is_an_error() {
    let paid = Selector::kind(Kind::Payment).state(State::Completed);
    let dispatcher =
        named(vec![("shop", paid.clone(), "ship"), ("books", Selector::of_type("api"), "book")]);
    assert_eq!(outputs(&dispatcher, ipn("api", 100)).await, ["ship", "book"]);
    let error = dispatcher.dispatch(&ipn("withdrawal", 2)).await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "no handler takes withdrawal.completed (type withdrawal, status 2)"
    );

    let table: Vec<_> = dispatcher.routes().map(ToString::to_string).collect();
    assert_eq!(table, ["shop: payment, completed", "books: api, any status"]);
    assert_eq!(
        dispatcher.on("shop", paid, |_, ()| async { "again" }).unwrap_err().route.group,
        "shop"
    );
}

#[tokio::test]
async fn a_clone_shares_the_handlers_and_can_get_more() {
    let first =
        Dispatcher::new().on("a", Selector::any(), async |_: coinhook::Event, ()| 1).unwrap();
    let second = first.clone().on("b", Selector::any(), async |_, ()| 2).unwrap();
    let event = coinhook::Event::sample();
    assert_eq!(first.dispatch(&event).await.unwrap().len(), 1);
    assert_eq!(second.dispatch(&event).await.unwrap().len(), 2);
}

#[tokio::test]
async fn a_webhook_is_routed_by_the_same_selectors_and_completes_only_with_its_funds() {
    let routes = [
        (Selector::any(), "anything"),
        (Selector::kind(Kind::Payment).state(State::Completed), "ship"),
        (Selector::kind(Kind::Payment).state(State::Failed), "failed"),
        (Selector::of_type("invoice").status("paid"), "confirmed"),
        (Selector::kind(Kind::Deposit).state(State::Completed), "credit"),
        (Selector::kind(Kind::Other), "unknown"),
    ];
    let dispatcher = routes.into_iter().fold(Dispatcher::new(), |all, (selector, name)| {
        all.on("shop", selector, move |_: Webhook, ()| async move { name }).unwrap()
    });
    let invoice = |event: &str, state: &str| {
        format!(r#"{{"type": "{event}", "invoice": {{"id": "i", "state": {state}}}}}"#)
    };
    let receipt = |r#type: &str, confirmations: u32| {
        format!(
            r#"{{"walletId": "w", "transactionId": "t", "transactionType": "{type}", "amount": "1",
            "transactionStatus": "Completed", "confirmations": {confirmations}, "requiredConfirmations": 2}}"#
        )
    };
    let cases = [
        (invoice("InvoiceCompleted", r#""COMPLETED""#), "ship"),
        (invoice("InvoiceCompleted", "null"), "ship"),
        (invoice("InvoicePaid", r#""Paid""#), "confirmed"),
        (invoice("InvoiceTimedOut", r#""TimedOut""#), "failed"),
        (invoice("InvoicePaymentTimedOut", r#""TimedOut""#), "anything"),
        (invoice("InvoiceFrozen", "null"), "anything"),
        (receipt("UtxoExternalReceive", 1), "anything"),
        (receipt("UtxoExternalReceive", 2), "credit"),
        (receipt("SameUserReceive", 2), "anything"),
        (receipt("Conversion", 2), "unknown"),
        (r#"{"type": "New"}"#.into(), "unknown"),
    ];
    for (body, expected) in cases {
        let webhook = Webhook::from_bytes(body.as_bytes()).unwrap();
        assert_eq!(dispatcher.dispatch(&webhook).await.unwrap()[0].output, expected, "{body}");
    }
}
