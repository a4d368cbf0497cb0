// The service's public routes.
import { $ } from "./dom.js";

export class ServiceError extends Error {
  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
    this.errors = problem.errors ?? [];
  }
}

export const apiKey = () => $("#api-key").value.trim();

export async function call(path, { headers = {}, ...options } = {}) {
  if (apiKey()) headers.Authorization = `Bearer ${apiKey()}`;
  let response;
  try {
    response = await fetch(path, { headers, ...options });
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new ServiceError({ detail: "The service does not answer." });
  }
  if (response.ok) return response;
  throw new ServiceError(await response.json().catch(() => ({ detail: `The service answered ${response.status}.` })));
}

export async function post(route, body, signal) {
  const options = { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" }, signal };
  return (await call(`v1/${route}`, options)).json();
}

// For an extra that not every trade has, such as its geometric twin.
export async function postIfPossible(route, body, signal) {
  try {
    return await post(route, body, signal);
  } catch (error) {
    if (error.status === 422) return null;
    throw error;
  }
}
