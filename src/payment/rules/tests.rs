use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::payment::{Key, Platform};

fn report(code: i64, received: u64, confirmations: u32) -> Snapshot {
    let key = Key { account: "m".into(), kind: Kind::Payment, id: "CP1".into() };
    let mut seen = Snapshot::new(Platform::Legacy, key, Source::Notification);
    seen.rank = code;
    seen.confirmations = Some(confirmations);
    seen.payment.status = Some(code.to_string());
    seen.payment.coin_received = Some(received.into());
    seen.payment.state = Some(match code {
        -2 => State::Reversed,
        ..0 => State::Failed,
        2 | 100.. => State::Completed,
        _ => State::Pending,
    });
    seen
}

fn play(reports: &[Snapshot], hold: Option<Hold>) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for seen in reports {
        let step = advance(steps.last().map(|step| &step.next), seen.clone());
        steps.push(judge(step, |_| hold));
    }
    steps
}

fn actions(codes: &[i64], hold: Option<Hold>) -> Vec<Option<Action>> {
    let reports: Vec<_> = codes.iter().map(|&code| report(code, 0, 0)).collect();
    play(&reports, hold).iter().map(|step| step.action).collect()
}

#[test]
fn each_row_of_the_event_table_holds() {
    use Action::*;
    assert_eq!(actions(&[0, 0, 1, 0], None), [Some(Pending), None, Some(Pending), None]);
    assert_eq!(actions(&[0, -1, -1, 1], None), [Some(Pending), Some(Failed), None, None]);
    assert_eq!(
        actions(&[-1, 2, 100, 2], None),
        [Some(Failed), Some(Completed), Some(Updated), None]
    );
    assert_eq!(actions(&[100, -1, -2, 100], None), [Some(Completed), None, Some(Reversed), None]);
    assert_eq!(actions(&[2, 100, -1, 0], Some(Hold::TestCoin)), [Some(Held), None, None, None]);
}

#[test]
fn more_funds_or_confirmations_are_progress_and_never_lower_the_status() {
    let steps = play(&[report(1, 0, 0), report(0, 5, 0), report(0, 3, 1), report(0, 5, 1)], None);
    let emitted: Vec<_> = steps.iter().map(|step| step.action.is_some()).collect();
    assert_eq!(emitted, [true, true, true, false]);
    assert_eq!(steps[3].next.payment.status.as_deref(), Some("1"));
    assert_eq!(steps[3].next.payment.coin_received, Some(5.into()));
}

#[test]
fn a_held_payment_keeps_its_best_status_for_the_release() {
    let held = play(&[report(2, 0, 0), report(100, 0, 0)], Some(Hold::ShortAmount)).remove(1);
    let released = judge(unchanged(held.next), |_| None);
    assert_eq!(released.action, Some(Action::Completed));
    assert_eq!(released.next.payment.status.as_deref(), Some("100"));
    assert_eq!((released.next.payment.sequence, released.next.payment.hold), (2, None));
}

fn reports() -> impl Strategy<Value = Vec<Snapshot>> {
    let code = prop::sample::select(vec![-3, -2, -1, 0, 1, 2, 3, 5, 99, 100, 101]);
    prop::collection::vec((code, 0..3u64, 0..3u32).prop_map(|(a, b, c)| report(a, b, c)), 1..9)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_payment_only_climbs_and_completes_at_most_once(reports in reports(), held: bool) {
        let steps = play(&reports, held.then_some(Hold::TestCoin));
        prop_assert!(steps.is_sorted_by_key(|step| step.next.payment.state));
        let completions = steps.iter().filter(|step| step.action == Some(Action::Completed));
        prop_assert!(completions.count() <= usize::from(!held));
        let events = steps.iter().filter(|step| step.action.is_some());
        prop_assert!(events.map(|step| step.next.payment.sequence).zip(1..).all(|(a, b)| a == b));
    }

    #[test]
    fn the_final_state_is_the_same_for_every_order(
        (reports, shuffled) in reports().prop_flat_map(|r| (Just(r.clone()), Just(r).prop_shuffle())),
    ) {
        let last = |reports| play(reports, None).pop().unwrap().next.payment.state;
        prop_assert_eq!(last(&reports), last(&shuffled));
        prop_assert_eq!(last(&reports), reports.iter().map(|seen| seen.payment.state).max().unwrap());
    }

    #[test]
    fn hearing_everything_again_causes_no_event(reports in reports(), held: bool) {
        let steps = play(&[reports.clone(), reports.clone()].concat(), held.then_some(Hold::TestCoin));
        prop_assert!(steps[reports.len()..].iter().all(|step| step.action.is_none()));
    }
}
