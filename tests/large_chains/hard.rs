//! One chain of each kind that once defeated the solver, as small as still takes the same path.

use kronmark::{Answer, Evidence, Options, Reduce, Solver, Source, Storage, Study};

/// Queues of one capacity, whose servers run at `fast` up to the total load `knee`, and at `slow`
/// beyond it.
struct Thrashing {
    queues: usize,
    capacity: usize,
    knee: usize,
    fast: f64,
    slow: f64,
}

impl Thrashing {
    const SMALL: Self = Self {
        queues: 3,
        capacity: 20,
        knee: 30,
        fast: 8.0,
        slow: 0.125,
    };

    fn study(&self, options: Options) -> Study {
        let Self {
            queues,
            capacity,
            knee,
            fast,
            slow,
        } = self;
        let load = format!("sum(j in 1..{queues}: q[j])");
        study(
            &format!(
                "param arrive = 1
                 for i in 1..{queues} {{ place q[i] capacity {capacity} }}
                 for i in 1..{queues} {{
                   timed come[i]: -> q[i] rate arrive
                   timed serve[i]: q[i] -> rate {load} <= {knee} ? {fast:e} : {slow:e}
                 }}
                 measure load = {load}"
            ),
            options,
        )
    }

    /// The mean load. The chain is reversible, and a marking's weight depends on its load alone.
    fn load(&self, arrive: f64) -> f64 {
        let mut markings = vec![1.0];
        for _ in 0..self.queues {
            let fewer = std::mem::take(&mut markings);
            markings.resize(fewer.len() + self.capacity, 0.0);
            for (load, count) in fewer.iter().enumerate() {
                let more = &mut markings[load..=load + self.capacity];
                more.iter_mut().for_each(|sum| *sum += count);
            }
        }
        let log_weight = |load: usize| {
            let (below, beyond) = (load.min(self.knee), load.saturating_sub(self.knee));
            below as f64 * (arrive / self.fast).ln() + beyond as f64 * (arrive / self.slow).ln()
        };
        let peak = log_weight(markings.len() - 1).max(0.0);
        let (mut total, mut moment) = (0.0, 0.0);
        for (load, count) in markings.iter().enumerate() {
            let weight = count * (log_weight(load) - peak).exp();
            total += weight;
            moment += weight * load as f64;
        }
        moment / total
    }
}

fn study(text: &str, options: Options) -> Study {
    let mut study = Study::new(Source::from_text("model.spn", text).unwrap());
    study.options = options;
    study.options.reduce = Reduce::None;
    study
}

/// Options that keep a small chain from being eliminated.
fn iterating(solver: Solver) -> Options {
    let mut options = Options::default();
    options.storage = Storage::BlockKronecker;
    options.solver = solver;
    options
}

#[track_caller]
fn assert_close(found: f64, exact: f64) {
    assert!(
        (found - exact).abs() <= 1e-6 * exact.abs(),
        "{found:e} for {exact:e}"
    );
}

fn first(answer: &Answer) -> f64 {
    answer.results[0].value.number()
}

#[test]
fn every_solver_proves_wells_of_equal_weight_or_hands_them_over() {
    for solver in [
        Solver::Power,
        Solver::Jacobi,
        Solver::GaussSeidel,
        Solver::GroupJacobi,
        Solver::GroupGaussSeidel,
        Solver::Bicgstab,
    ] {
        // Unequal rates keep an even start from being right by symmetry.
        let chain = Thrashing {
            slow: 0.13,
            capacity: 14,
            knee: 21,
            ..Thrashing::SMALL
        };
        let answer = chain.study(iterating(solver)).steady(&["load"]).unwrap();
        assert_close(first(&answer), chain.load(1.0));
        assert_eq!(answer.results[0].evidence, Evidence::Proved, "{solver}");
        assert_eq!(
            answer.notes.iter().any(|note| note.contains("took over")),
            answer.method.unwrap().solver != solver,
            "{solver}"
        );
    }
}

#[test]
fn single_precision_leaves_no_trace_in_a_value() {
    // Ordinary rates, two odd units of time, entries down to 1e-55 and to 1e-160, and a stiff chain.
    let cases = [
        (1.0, 1.7),
        (1e-120, 1.7),
        (1e120, 1.7),
        (1.0, 7.0),
        (1.0, 400.0),
        (1.0, 1e9),
    ];
    for ((arrive, speed), tolerance) in cases.into_iter().flat_map(|it| [(it, 1e-6), (it, 1e-11)]) {
        let model = Thrashing {
            fast: arrive * speed,
            slow: arrive * speed * 1.3,
            ..Thrashing::SMALL
        };
        let mut study = model.study(iterating(Solver::Aggregation));
        study.options.tolerance = tolerance;
        study.set("arrive", arrive);
        let error = first(&study.steady(&["load"]).unwrap()) / model.load(arrive) - 1.0;
        assert!(error.abs() <= tolerance, "{arrive:e}, {speed}: {error:e}");
    }
}

#[test]
fn a_sweep_follows_the_probability_into_a_well_that_was_empty() {
    let mut study = Thrashing::SMALL.study(iterating(Solver::Auto));
    for arrive in [0.5, 1.0, 2.0, 0.99] {
        study.set("arrive", arrive);
        let answer = study.steady(&["load"]).unwrap();
        assert_close(first(&answer), Thrashing::SMALL.load(arrive));
    }
}

#[test]
fn a_barrier_may_be_deeper_than_the_range_of_a_double() {
    let chain = Thrashing {
        queues: 2,
        capacity: 50,
        knee: 50,
        fast: 1e7,
        slow: 1e-7,
    };
    let mut study = chain.study(iterating(Solver::Auto));
    // At first the far well is itself beyond that range.
    for arrive in [1e-4, 1.01] {
        study.set("arrive", arrive);
        let answer = study.steady(&["load"]).unwrap();
        assert_close(first(&answer), chain.load(arrive));
    }
}

/// Two wide wells in a plane, between which sweeps carry next to nothing.
const PLANE: Thrashing = Thrashing {
    queues: 2,
    capacity: 150,
    knee: 150,
    fast: 1.1,
    slow: 0.91,
};

#[test]
fn a_plane_that_stalls_the_sweeps_is_eliminated_and_proved() {
    let gentle = Thrashing {
        fast: 0.99,
        slow: 1.01,
        ..PLANE
    };
    // The second tolerance is below the bound that the elimination itself gives.
    for (chain, tolerance) in [(PLANE, 1e-6), (gentle, 4e-9)] {
        let mut options = Options::default();
        (options.bounds, options.tolerance) = (true, tolerance);
        let answer = chain.study(options).steady(&["load"]).unwrap();
        assert_eq!(answer.method.as_ref().unwrap().solver, Solver::Lu);
        let ((low, high), exact) = (answer.results[0].bounds.unwrap(), chain.load(1.0));
        assert!(low <= exact && exact <= high && high - low <= tolerance * exact);
    }
}

#[test]
fn a_plane_is_eliminated_once_for_several_questions() {
    let mut study = PLANE.study(Options::default());
    let [first, second] = ["load", "2 * load"].map(|measure| study.steady(&[measure]).unwrap());
    assert_close(second.results[0].value.number(), 2.0 * PLANE.load(1.0));
    let [first, second] = [first, second].map(|answer| answer.method.unwrap());
    assert_eq!((first.solver, second.solver), (Solver::Lu, Solver::Lu));
    assert!(first.iterations > 0 && second.iterations == 0);
}

#[test]
fn wells_in_a_plane_have_a_derivative() {
    const STEP: f64 = 1e-6;
    let mut options = Options::default();
    options.sensitivity = true;
    let answer = PLANE.study(options).steady(&["load"]).unwrap();
    let exact = (PLANE.load(1.0 + STEP) - PLANE.load(1.0 - STEP)) / (2.0 * STEP);
    assert_close(answer.results[0].sensitivity[0].1, exact);
}

#[test]
fn a_derivative_between_wells_is_right() {
    const STEP: f64 = 1e-6;
    for mut options in [Options::default(), iterating(Solver::Auto)] {
        options.sensitivity = true;
        let chain = Thrashing {
            capacity: 10,
            knee: 15,
            ..Thrashing::SMALL
        };
        let answer = chain.study(options).steady(&["load"]).unwrap();
        let exact = (chain.load(1.0 + STEP) - chain.load(1.0 - STEP)) / (2.0 * STEP);
        assert_close(answer.results[0].sensitivity[0].1, exact);
    }
}

/// Two wells, in which `a` and `b` agree or differ. The only way between them is a hub, which is the
/// likeliest marking and is seldom left. The partition keeps either half from telling the wells apart.
#[test]
fn the_likeliest_marking_may_be_the_pass_between_two_wells() {
    for room in [3, 8] {
        let text = format!(
            "place a capacity 1, p capacity {room}, hub = 1, q capacity {room}, b capacity 1
             timed agree: hub -> rate 1e-12
             timed disagree: hub -> a rate 1e-12
             timed from_agreeing: -> hub rate 1e-10 when hub + a + b + p + q = 0
             timed from_disagreeing: a -> hub rate 3e-11 when b + p + q = 0
             timed both_up: -> a + b rate 1 when hub = 0
             timed both_down: a + b -> rate 1
             timed a_to_b: a -> b rate 1
             timed b_to_a: b -> a rate 1
             timed p_up: -> p rate 1 when hub = 0
             timed p_down: p -> rate 1
             timed q_up: -> q rate 1 when hub = 0
             timed q_down: q -> rate 1"
        );
        let mut study = study(&text, iterating(Solver::Auto));
        study.set_partition(Source::from_text("parts", "a\np\nhub\nq\nb").unwrap());
        // The chain is reversible, and each well is flat.
        let markings = 2.0 * f64::from(room + 1).powi(2);
        let [agreeing, differing] = [1e-10, 3e-11].map(|back| markings * 1e-12 / back);
        let exact = differing / (1.0 + agreeing + differing);
        assert_close(first(&study.steady(&["a != b"]).unwrap()), exact);
    }
}

/// Two groups of 40 units, which are mended only while their crew is there. The probabilities span
/// a hundred orders of magnitude, and the halves are far from independent in the rare markings.
const CREW: &str = "place away capacity 1
    timed leave: -> away rate 1e-3
    timed back: away -> rate 0.1
    for i in 1..2 {
      place down[i] capacity 40
      timed fail[i]: -> down[i] rate (40 - down[i]) * 1e-3
      timed mend[i]: down[i] -> rate down[i] when away = 0
    }";

#[test]
fn rare_failures_are_filled_in_from_the_initial_marking() {
    let answer = study(CREW, iterating(Solver::Auto)).steady(&["down[1] + down[2]"]);
    let answer = answer.unwrap();
    // The balance of one unit that is down, with the crew there and away.
    let (fail, leave, back) = (1e-3, 1e-3, 0.1);
    let [there, away] = [back, leave].map(|rate| rate / (leave + back));
    let stays = back / (fail + back);
    let with_crew = fail * (there + stays * away) / (fail + 1.0 + leave * (1.0 - stays));
    let without = (fail * away + leave * with_crew) / (fail + back);
    assert_close(first(&answer), 80.0 * (with_crew + without));
    let method = answer.method.unwrap();
    assert_eq!(method.solver, Solver::GaussSeidel);
    assert!(method.iterations < 160, "{}", method.iterations);
}

#[test]
fn a_well_that_is_slow_to_fill_is_not_left_empty() {
    let text = format!(
        "{CREW}
         place winter capacity 1
         timed freeze: -> winter rate 2e-14
         timed thaw: winter -> rate 1e-14"
    );
    let answer = study(&text, iterating(Solver::Auto)).steady(&["winter"]);
    assert_close(first(&answer.unwrap()), 2.0 / 3.0);
}

fn units(count: u32) -> String {
    format!(
        "param fail = 1e-5
         for i in 1..{count} {{
           place up[i] = 1, down[i]
           timed break[i]: up[i] -> down[i] rate fail
           timed mend[i]: down[i] -> up[i] rate 1
         }}
         measure broken = sum(i in 1..{count}: down[i])
         measure one = 1"
    )
}

/// The mean time from `from` broken units of `count` until `fatal` are.
fn time_to_failure(count: u32, from: u32, fatal: u32, fail: f64) -> f64 {
    let mut one_more = 0.0;
    let step = |broken: u32| {
        one_more = (1.0 + f64::from(broken) * one_more) / (f64::from(count - broken) * fail);
        if broken >= from { one_more } else { 0.0 }
    };
    (0..fatal).map(step).sum()
}

#[test]
fn a_rare_failure_has_derivatives_and_narrow_bounds() {
    for (count, fatal) in [(3, 3), (11, 8)] {
        for mut options in [Options::default(), iterating(Solver::Auto)] {
            (options.sensitivity, options.bounds) = (true, true);
            let failure = format!("broken >= {fatal}");
            let answer = study(&units(count), options)
                .mtff(&[&failure], &[])
                .unwrap();
            let exact = |scale: f64| time_to_failure(count, 0, fatal, 1e-5 * scale);
            let (low, high) = answer.results[0].bounds.unwrap();
            assert!(low <= exact(1.0) && exact(1.0) <= high);
            assert_close(low, high);
            let derivative = (exact(1.0 + 1e-5) - exact(1.0 - 1e-5)) / 2e-10;
            assert_close(answer.results[0].sensitivity[0].1, derivative);
        }
    }
}

#[test]
fn a_rare_failure_has_its_time_from_every_marking() {
    let mut study = study(&units(11), iterating(Solver::Auto));
    let answer = study
        .check(&["filter(min, R{\"one\"}=? [F broken >= 8], broken < 8)"])
        .unwrap();
    assert_close(first(&answer), time_to_failure(11, 7, 8, 1e-5));
}

#[test]
fn a_tiny_probability_has_derivatives_and_narrow_bounds() {
    let mut options = iterating(Solver::Auto);
    (options.sensitivity, options.bounds) = (true, true);
    let answer = study(&units(11), options).steady(&["broken = 11"]).unwrap();
    let exact = (1e-5_f64 / (1.0 + 1e-5)).powi(11);
    let (low, high) = answer.results[0].bounds.unwrap();
    assert!(low <= exact && exact <= high);
    assert_close(low, high);
    assert_close(
        answer.results[0].sensitivity[0].1,
        11.0 * exact / (1e-5 * (1.0 + 1e-5)),
    );
}
