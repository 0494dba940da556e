//! What needs a person, and what a closure covers.

use std::time::Duration;

use super::*;

fn with_unknown_status(code: i64) -> Report {
    Report { is_status_unknown: true, ..at(code) }
}

#[test]
fn each_story_ends_in_its_concern() {
    use Concern::*;
    let deposit = |report| of_kind(Kind::Deposit, report);
    let withdrawal = |code| of_kind(Kind::Withdrawal, at(code));
    let doubted = |code| from_api(Owner::InDoubt, at(code));
    for (reports, concern) in [
        (vec![doubted(100)], Some(Held)),
        (vec![deposit(doubted(100))], Some(ReceiptInDoubt)),
        (vec![deposit(doubted(0))], None),
        (vec![deposit(at(0))], Some(Stalled)),
        (vec![at(100), at(-2)], Some(ChargedBack)),
        (vec![at(0), at(-2)], None),
        (vec![withdrawal(-1), withdrawal(2)], Some(Contradicted)),
        (vec![withdrawal(2), withdrawal(-1), withdrawal(2)], Some(Contradicted)),
        (vec![withdrawal(1), withdrawal(2)], None),
        (vec![at(-1), at(100)], None),
        (vec![with_unknown_status(0)], Some(UnknownStatus)),
        (vec![with_unknown_status(0), at(0)], Some(UnknownStatus)),
        (vec![with_unknown_status(0), at(1)], None),
    ] {
        assert_eq!(last(&reports, false).concern(), concern, "{reports:#?}");
    }
    let graces = [Stalled, OutcomeUnknown, Held].map(Concern::grace);
    assert_eq!(graces, [Duration::from_hours(24), Duration::from_mins(15), Duration::ZERO]);
}

#[test]
fn a_closure_covers_the_unknown_status_that_was_seen_and_no_other() {
    let mut closed = last(&[with_unknown_status(5)], false);
    closed.close("asked support", None);
    let after = |report| decide(advance(Some(&closed), report, second(0)), false).next.concern();
    assert_eq!([after(with_unknown_status(5)), after(at(6))], [None, None]);
    assert_eq!(after(with_unknown_status(6)), Some(Concern::UnknownStatus));
}

#[test]
fn money_that_comes_in_must_reach_a_handler_or_a_person() {
    let completed = |kind, platform| {
        last(&[of_kind(kind, Report { platform, ..ipn(100, "BTC", 1, 0) })], false)
    };
    for (kind, platform, expected) in [
        (Kind::Payment, Platform::V2, true),
        (Kind::Deposit, Platform::Legacy, true),
        (Kind::Transfer, Platform::Legacy, true),
        (Kind::Transfer, Platform::V2, false),
        (Kind::Withdrawal, Platform::Legacy, false),
    ] {
        assert_eq!(completed(kind, platform).must_be_handled(Action::Completed), expected);
    }

    let mut payment = completed(Kind::Payment, Platform::Legacy);
    assert!(!payment.must_be_handled(Action::Updated) && !payment.must_be_handled(Action::Failed));
    assert!(payment.is_settled());
    payment.oddities.is_unhandled = true;
    assert!(payment.must_be_handled(Action::Updated));
    assert_eq!(payment.concern(), Some(Concern::Unhandled));

    for (r#type, expected) in [("novel", true), ("Sweeping", false)] {
        let other = of_kind(Kind::Other, Report { r#type: Some(r#type.into()), ..at(0) });
        assert_eq!(last(&[other], false).must_be_handled(Action::Received), expected);
    }
}
