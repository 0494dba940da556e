use coinhook::legacy::{Completed, Details, Failed, Ipn, IpnType, ParseError, Pending, Status};

const PAYMENT: &str = "txn_id=CP1&status=100&amount1=25&currency1=USD";

fn parse(ipn_type: &str, rest: &str) -> Ipn {
    format!("ipn_type={ipn_type}&{rest}").parse().unwrap()
}

#[test]
fn bytes_text_and_pairs_give_the_same_ipn() {
    let text = format!("ipn_type=api&{PAYMENT}&new_field=a+b%2Fc");
    let pairs = [
        ("new_field", "a b/c"),
        ("ipn_type", "api"),
        ("txn_id", "CP1"),
        ("status", "100"),
        ("amount1", "25"),
        ("currency1", "USD"),
    ];
    let ipn: Ipn = text.parse().unwrap();
    assert_eq!(Ipn::from_bytes(text.as_bytes()).unwrap(), ipn);
    assert_eq!(Ipn::from_pairs(pairs).unwrap(), ipn);
    assert_eq!(ipn.fields.get("new_field"), Some("a b/c"));
}

#[test]
fn each_type_has_its_struct() {
    let buyer = format!(
        "{PAYMENT}&first_name=A&city=Oslo&quantity=2&item_name=Mug&on1=Size&ov1=L&tax=1.5&fee=1.0E-5"
    );
    let Details::Button(button) = parse("button", &buyer).details else { panic!() };
    assert_eq!((button.quantity, button.buyer.shipping.city.as_deref()), (Some(2), Some("Oslo")));
    assert_eq!(
        (&*button.item.options[0].name, button.charge.fee.unwrap().to_string()),
        ("Size", "0.00001".into())
    );
    assert!(
        matches!(parse("simple", &buyer).details, Details::Simple(simple) if simple.totals.tax == "1.5".parse().ok())
    );
    assert!(
        matches!(parse("donation", &buyer).details, Details::Donation(gift) if gift.buyer.first_name.is_some())
    );
    assert!(
        matches!(parse("api", &buyer).details, Details::Api(api) if api.item.name.as_deref() == Some("Mug"))
    );

    let sum = "status=2&amount=0.5&currency=LTC&txn_id=ff&address=a&id=CW1&from=f";
    assert!(
        matches!(parse("deposit", sum).details, Details::Deposit(deposit) if deposit.currency == "LTC")
    );
    assert!(
        matches!(parse("withdrawal", sum).details, Details::Withdrawal(out) if out.txn_id.as_deref() == Some("ff"))
    );
    assert!(
        matches!(parse("transfer", sum).details, Details::Transfer(transfer) if transfer.from.as_deref() == Some("f"))
    );

    let unknown = parse("conversion", "x=1");
    assert_eq!(
        (unknown.ipn_type, unknown.details),
        (IpnType::Other("conversion".into()), Details::Unknown)
    );
}

#[test]
fn cart_items_come_in_the_order_of_their_numbers_despite_gaps() {
    let items =
        "item_name_10=C&item_name_1=A&item_quantity_1=3&item_name_4000000000=D&item_amount_2=1.5";
    let Details::Cart(cart) = parse("cart", &format!("{PAYMENT}&{items}")).details else {
        panic!()
    };
    assert_eq!(
        cart.items.iter().map(|item| item.position).collect::<Vec<_>>(),
        [1, 2, 10, 4_000_000_000]
    );
    assert_eq!(
        (cart.items[0].quantity, cart.items[1].amount.clone()),
        (Some(3), "1.5".parse().ok())
    );
}

#[test]
fn a_deposit_is_never_identified_by_its_chain_transaction_alone() {
    let id =
        |rest| parse("deposit", &format!("status=100&amount=1&currency=XRP&txn_id=ff&{rest}")).id;
    assert_eq!(id("address=a&deposit_id=CD1"), "CD1");
    assert_eq!(
        [id("address=a"), id("address=b"), id("address=a&dest_tag=7")],
        ["XRP:ff:a", "XRP:ff:b", "XRP:ff:a:7"]
    );
}

#[test]
fn only_what_identifies_and_prices_the_payment_is_required() {
    let odd = b"ipn_type=api&txn_id=CP1&status=100&amount1=25&currency1=USD&fee=lots&amount2=&received_confirms=-1&item_name=caf%E9\xff";
    let Details::Api(api) = Ipn::from_bytes(odd).unwrap().details else { panic!() };
    assert_eq!((api.charge.fee, api.charge.coin_due, api.charge.confirmations), (None, None, None));
    assert!(api.item.name.unwrap().starts_with("caf\u{fffd}"));

    let error =
        |from, to| format!("ipn_type=api&{PAYMENT}").replace(from, to).parse::<Ipn>().unwrap_err();
    assert!(matches!(error("txn_id=CP1", "txn_id="), ParseError::Missing { field: "txn_id", .. }));
    assert!(matches!(
        error("amount1=25", "amount1=1e99"),
        ParseError::Amount { field: "amount1", .. }
    ));
    assert_eq!(error("status=100", "status=done"), ParseError::Status);
}

#[test]
fn a_status_means_what_its_type_makes_it() {
    use IpnType::*;
    let cases = [
        (Api, -2, Status::Failed(Failed::Reversed)),
        (Withdrawal, -2, Status::Failed(Failed::Other(-2))),
        (Cart, -1, Status::Failed(Failed::Cancelled)),
        (Api, 0, Status::Pending(Pending::Waiting)),
        (Api, 1, Status::Pending(Pending::Confirmed)),
        (Api, 2, Status::Completed(Completed::QueuedForPayout)),
        (Deposit, 2, Status::Pending(Pending::Other(2))),
        (Withdrawal, 2, Status::Completed(Completed::Sent)),
        (Transfer, 2, Status::Completed(Completed::Sent)),
        (Api, 3, Status::Pending(Pending::PayPalPending)),
        (Api, 5, Status::Pending(Pending::InEscrow)),
        (Api, 99, Status::Pending(Pending::Other(99))),
        (Deposit, 100, Status::Completed(Completed::Complete)),
        (Api, 101, Status::Completed(Completed::Other(101))),
    ];
    for (ipn_type, code, status) in cases {
        assert_eq!((Status::new(&ipn_type, code), status.code()), (status, code));
    }
    assert!(!Status::new(&Api, 2).wait_for_payout().is_completed());
    assert!(Status::new(&Withdrawal, 2).wait_for_payout().is_completed());
}

#[test]
fn of_a_name_that_is_repeated_thousands_of_times_the_last_value_counts() {
    let body: String = (0..5000).map(|number| format!("n{}={number}&", number % 700)).collect();
    let fields = coinhook::legacy::Fields::parse(body.as_bytes());
    assert_eq!(fields.iter().count(), 700);
    assert_eq!([fields.get("n0"), fields.get("n699")], [Some("4900"), Some("4899")]);
}
