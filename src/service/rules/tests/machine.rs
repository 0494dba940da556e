//! An invoice as a state machine: a buyer's attempts and an operator's acts, against a model that
//! knows only what really happened.

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const DUE: u64 = 10;

#[derive(Debug, Clone)]
enum Move {
    Start(&'static str),
    Send(u64),
    /// The attempt times out. With `true`, its transaction has been dropped.
    End(bool),
    Confirm,
    TimeOut,
    /// An earlier report comes again, from the API, which gives no ids.
    Echo(prop::sample::Index),
    Close,
    Release,
}

fn any_move() -> impl Strategy<Value = Move> {
    prop_oneof![
        3 => select(vec!["BTC", "BTC", "LTC", "LTCT"]).prop_map(Move::Start),
        4 => select(vec![3, DUE]).prop_map(Move::Send),
        3 => any::<bool>().prop_map(Move::End),
        2 => Just(Move::Confirm),
        1 => Just(Move::TimeOut),
        2 => any::<prop::sample::Index>().prop_map(Move::Echo),
        1 => Just(Move::Close),
        1 => Just(Move::Release),
    ]
}

/// The invoice at CoinPayments, and what an operator has done.
#[derive(Default)]
struct Model {
    attempts: Vec<ReportedAttempt>,
    code: i64,
    reports: Vec<Report>,
    is_closed: bool,
    is_released: bool,
}

impl Model {
    fn live(&mut self) -> Option<&mut ReportedAttempt> {
        self.attempts.last_mut().filter(|last| last.phase != Phase::Ended)
    }

    /// The webhook of a move, if the move is possible now.
    fn play(&mut self, next: &Move) -> Option<Report> {
        let is_open = self.code == 0;
        let name = Some(format!("attempt {}", self.attempts.len()));
        let hold = |live: &mut ReportedAttempt, sum: u64| {
            live.has_funds = Some(sum > 0);
            live.received = Some(sum.into());
        };
        match (next, self.live()) {
            _ if !is_open => return None,
            (Move::Start(coin), None) => self.attempts.push(ReportedAttempt {
                id: name.clone(),
                address: name,
                ..attempt(coin, 0, 0)
            }),
            (&Move::Send(sum), Some(live)) if live.phase == Phase::Open => {
                hold(live, sum);
                live.phase = if sum == DUE { Phase::InFull } else { Phase::Open };
            }
            (&Move::End(is_dropped), Some(live)) => {
                live.phase = Phase::Ended;
                if is_dropped {
                    hold(live, 0);
                }
            }
            (Move::Confirm, Some(live)) if live.phase == Phase::InFull => self.code = 100,
            (Move::TimeOut, None) => self.code = -1,
            _ => return None,
        }
        self.reports.push(webhook(self.code, &Vec::from_iter(&self.attempts)));
        self.reports.last().cloned()
    }
}

fn echo(earlier: &Report) -> Report {
    let mut answer = Report { source: Source::Reconciliation, ..earlier.clone() };
    answer.attempts.iter_mut().for_each(|attempt| attempt.id = None);
    answer
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 3000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn an_invoice_shows_what_has_happened_to_it(moves in prop::collection::vec(any_move(), 1..25)) {
        follow(&moves)?;
    }
}

fn follow(moves: &[Move]) -> Result<(), TestCaseError> {
    let mut model = Model::default();
    let mut payment = last(&[webhook(0, &[])], false);
    let mut completions = 0;
    for next in moves {
        let step = match next {
            Move::Close if !payment.is(State::Completed) => {
                payment.close("refunded", None);
                model.is_closed = true;
                prop_assert!(payment.is_settled());
                continue;
            }
            Move::Release => Unjudged::released(payment.clone(), None)
                .map(Step::Paid)
                .inspect(|_| model.is_released = true),
            Move::Echo(index) if !model.reports.is_empty() => {
                Some(advance(Some(&payment), echo(index.get(&model.reports)), second(0)))
            }
            _ => model.play(next).map(|report| advance(Some(&payment), report, second(0))),
        };
        let Some(step) = step else { continue };
        let decision = decide(step, false);
        prop_assert!(decision.next.state() >= payment.state());
        prop_assert!(!matches!(next, Move::Echo(_)) || decision.action.is_none());
        completions += u32::from(decision.action == Some(Action::Completed));
        payment = decision.next;

        let live = model.live().cloned();
        let is_in_full = live.as_ref().is_some_and(|live| live.phase == Phase::InFull);
        let is_test = live.as_ref().is_some_and(|live| live.coin.as_deref() == Some("LTCT"));
        let has_refund =
            model.attempts.iter().any(|it| it.phase == Phase::Ended && it.has_funds == Some(true));
        prop_assert_eq!(payment.facts.attempts.len(), model.attempts.len());
        prop_assert_eq!(payment.facts.arrival().is_some(), is_in_full);
        if let Some(live) = live {
            let shown = payment.payment(None);
            prop_assert_eq!(
                (shown.address, shown.coin, shown.coin_received),
                (live.address, live.coin, live.received)
            );
        }
        let must_complete = model.is_released || model.code == 100 && !is_test && !model.is_closed;
        prop_assert!(completions == u32::from(must_complete));
        if !model.is_closed {
            let concern = match model.code {
                100 => (!must_complete).then_some(Concern::Held),
                -1 => has_refund.then_some(Concern::FailedWithFunds),
                _ => (has_refund && !is_in_full).then_some(Concern::AttemptRefunded),
            };
            prop_assert_eq!(payment.concern(), concern);
        } else if matches!(next, Move::Confirm) {
            prop_assert_eq!(payment.concern(), Some(Concern::Held));
        }
    }
    Ok(())
}
