% Solve the completion problems in a folder, in Octave or MATLAB, by Douglas-Rachford.
%
%   pmc-cvx suite --out problems --kind completion
%   octave --eval "addpath examples; solve_suite problems answers"
%   pmc-cvx check problems answers --table times.tex --plot curves.png
%
% Each answer is a trace: some of the iterates, with their numbers and their times.

function solve_suite(problems, answers)
  [~] = mkdir(answers);
  for file = dir(fullfile(problems, '*.mat'))'
    [iterates, iterations, seconds] = solve(load(fullfile(problems, file.name)));
    save('-v7', fullfile(answers, file.name), 'iterates', 'iterations', 'seconds');
  end
end

function [iterates, iterations, seconds] = solve(p)
  [iterates, iterations, seconds] = deal([]);
  [used, due, clock] = deal(0, 1, tic);
  seen = ~isnan(p.counts);
  y = p.counts;
  y(~seen) = 0;
  exposure = p.exposure .* seen;
  offset = p.background ./ p.exposure .* seen;
  centre = 0;
  spread = 1;
  if isfield(p, 'baseline')
    centre = p.baseline;
    spread = sqrt(p.baseline);
  end

  % The state is in terms of Z = (X - centre) ./ spread, on which the nuclear norm acts.
  rate = sum(y(:)) / sum(exposure(:));
  step = rate / mean(spread(:));
  if isfield(p, 'lam')
    step = step / p.lam;
  end
  reach = step * spread .^ 2;
  state = (rate - centre) ./ spread + zeros(size(y));
  for iteration = 1:20000
    [U, S, V] = svd(state, 'econ');
    Z = U * max(S - threshold(p, diag(S), step), 0) * V';
    a = centre + spread .* (2 * Z - state) + offset - reach .* exposure;
    root = @(a) (a + sqrt(a .^ 2 + 4 * reach .* y)) / 2;
    priced = @(price) min(max(root(a - price * reach) - offset, p.lower), p.upper);
    X = priced(0);
    if isfield(p, 'total')
      X = priced(fzero(@(price) sum(sum(priced(price))) - p.total, [-1e3, 1e3]));
    end
    move = (X - centre) ./ spread - Z;
    state = state + move;
    done = norm(move, 'fro') <= 1e-11 * norm(state, 'fro') || iteration == 20000;
    if done || iteration >= due  % Keep ever fewer iterates, with the clock stopped.
      used = used + toc(clock);
      iterates = cat(3, iterates, X);
      iterations(end + 1) = iteration;
      seconds(end + 1) = used;
      [due, clock] = deal(1.2 * iteration, tic);
    end
    if done
      break
    end
  end
end

function amount = threshold(p, values, step)
  if isfield(p, 'lam')
    amount = step * p.lam;
  else  % Project onto the ball.
    amount = max([0; (cumsum(values) - p.radius) ./ (1:numel(values))']);
  end
end
