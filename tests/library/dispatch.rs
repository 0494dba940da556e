use coinhook::{
    Kind, State,
    dispatch::{Dispatcher, Selector},
    legacy::Ipn,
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
